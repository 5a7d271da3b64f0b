// Layers checks that every import goes down the table of packages in docs/architecture.md. A package may import
// only the packages in later rows, and every package of the product must have a row.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
)

const (
	page   = "docs/architecture.md"
	module = "github.com/cachier-cli/cachier/"
)

func main() {
	if err := check(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func check() error {
	rows, err := readRows()
	if err != nil {
		return err
	}
	var faults []error
	for _, system := range []string{"linux", "darwin", "windows"} {
		list := exec.Command("go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, ".", "./cmd/cachier-remote")
		list.Env, list.Stderr = append(os.Environ(), "GOOS="+system), os.Stderr
		out, err := list.Output()
		if err != nil {
			return err
		}
		for line := range strings.Lines(string(out)) {
			words := strings.Fields(line)
			faults = append(faults, checkPackage(rows, words[0], words[1:])...)
		}
		if len(faults) > 0 {
			break
		}
	}
	return errors.Join(faults...)
}

func checkPackage(rows map[string]int, path string, imports []string) (faults []error) {
	name, ours := strings.CutPrefix(path, module)
	if !ours {
		return nil
	} else if rows[name] == 0 {
		return []error{fmt.Errorf("%s has no row for the package %s", page, name)}
	}
	for _, imported := range imports {
		if other, ours := strings.CutPrefix(imported, module); ours && rows[other] != 0 && rows[other] <= rows[name] {
			faults = append(faults, fmt.Errorf("%s imports %s, which is not below it in %s", name, other, page))
		}
	}
	return faults
}

// readRows numbers the packages by the line of the table that names them in its first cell.
func readRows() (map[string]int, error) {
	text, err := os.ReadFile(page)
	_, section, _ := strings.Cut(string(text), "\n## Packages\n")
	section, _, _ = strings.Cut(section, "\n## ")
	rows, quoted := map[string]int{}, regexp.MustCompile("`([^`]+)`")
	for number, line := range strings.Split(section, "\n") {
		if cells := strings.Split(line, "|"); len(cells) > 2 {
			for _, match := range quoted.FindAllStringSubmatch(cells[1], -1) {
				rows[match[1]], rows["internal/"+match[1]] = number+1, number+1
			}
		}
	}
	return rows, err
}
