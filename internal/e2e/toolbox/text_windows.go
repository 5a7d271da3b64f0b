package main

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mvdan.cc/sh/v3/interp"
)

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

// inputs calls read with each file among the arguments, or else with stdin.
func (c call) inputs(read func(io.Reader) error) error {
	if len(c.args) == 0 {
		c.args = []string{"-"}
	}
	special := map[string]io.Reader{"-": cmp.Or[io.Reader](c.stdin, strings.NewReader("")), "/dev/zero": zeros{}, "/dev/urandom": rand.Reader}
	for _, name := range c.args {
		r, ok := special[name]
		if !ok {
			file, err := os.Open(c.path(name))
			if err != nil {
				return err
			}
			defer file.Close()
			r = file
		}
		if err := read(r); err != nil {
			return err
		}
	}
	return nil
}

func cat(c call) error {
	return c.inputs(func(r io.Reader) error {
		_, err := io.Copy(c.stdout, r)
		return err
	})
}

// text returns what cat would print.
func (c call) text(names ...string) (string, error) {
	var all strings.Builder
	c.args, c.stdout = names, &all
	err := cat(c)
	return all.String(), err
}

// filter prints what edit makes of the input's lines, which lack their line breaks.
func (c call) filter(edit func(lines []string) []string) error {
	text, err := c.text(c.args...)
	if err != nil {
		return err
	}
	var lines []string
	for line := range strings.Lines(text) {
		lines = append(lines, strings.TrimSuffix(line, "\n"))
	}
	if lines = edit(lines); len(lines) > 0 {
		_, err = io.WriteString(c.stdout, strings.Join(lines, "\n")+"\n")
	}
	return err
}

func seq(c call) error {
	if len(c.args) == 1 {
		c.args = []string{"1", c.args[0]}
	}
	var first, last int
	if _, err := fmt.Sscanln(strings.Join(c.args, " "), &first, &last); err != nil {
		return errUsage
	}
	out := bufio.NewWriter(c.stdout)
	for n := first; n <= last; n++ {
		fmt.Fprintln(out, n)
	}
	return out.Flush()
}

func head(c call) error {
	n, err := strconv.ParseInt(cmp.Or(c.flags['c'], c.flags['n']), 10, 64)
	if err != nil {
		return errUsage
	}
	return c.inputs(func(r io.Reader) error {
		if c.has('c') {
			_, err := io.Copy(c.stdout, io.LimitReader(r, n))
			return err
		}
		lines := bufio.NewScanner(r)
		for left := n; left > 0 && lines.Scan(); left-- {
			fmt.Fprintln(c.stdout, lines.Text())
		}
		return lines.Err()
	})
}

func tail(c call) error {
	if c.flags['n'] != "1" {
		return errUsage
	}
	return c.filter(func(lines []string) []string { return lines[max(0, len(lines)-1):] })
}

func wc(c call) error {
	text, err := c.text(c.args...)
	n := len(text)
	if c.has('l') {
		n = strings.Count(text, "\n")
	}
	fmt.Fprintln(c.stdout, strings.Join(append([]string{strconv.Itoa(n)}, c.args...), " "))
	return err
}

func cksum(c call) error {
	text, err := c.text(c.args...)
	fmt.Fprintln(c.stdout, crc32.ChecksumIEEE([]byte(text)), len(text), strings.Join(c.args, " "))
	return err
}

// cut takes the first field, or the first characters.
func cut(c call) error {
	front := `^[^\t]*`
	if width, ok := strings.CutPrefix(c.flags['c'], "1-"); ok {
		front = "^.{0," + width + "}"
	} else if c.flags['f'] != "1" {
		return errUsage
	}
	return c.filter(func(lines []string) []string {
		for i, line := range lines {
			lines[i] = regexp.MustCompile(front).FindString(line)
		}
		return lines
	})
}

func sortLines(c call) error {
	return c.filter(func(lines []string) []string { return slices.Sorted(slices.Values(lines)) })
}

func compare(c call) error {
	if len(c.args) != 2 {
		return errUsage
	}
	a, errA := c.text(c.args[0])
	b, errB := c.text(c.args[1])
	if err := errors.Join(errA, errB); err != nil || a == b {
		return err
	}
	return errFailed
}

// expression refuses a basic regular expression that an extended one would read otherwise.
func (c call) expression(text string) (*regexp.Regexp, error) {
	re, err := regexp.Compile(text)
	if err != nil || !c.has('E') && strings.ContainsAny(text, "(){}|+?") {
		return nil, fmt.Errorf("%w: %s", errUsage, text)
	}
	return re, nil
}

func grep(c call) error {
	if len(c.args) == 0 {
		return errUsage
	}
	re, err := c.expression(c.args[0])
	if err != nil {
		return err
	}
	c.args = c.args[1:]
	if roots := c.args; c.has('r') {
		c.args = nil
		for _, root := range roots {
			err = errors.Join(err, c.walk(root, func(name string, info fs.FileInfo) error {
				if info.Mode().IsRegular() && info.Size() > 0 {
					c.args = append(c.args, name)
				}
				return nil
			}))
		}
	}
	var found []string
	err = errors.Join(err, c.filter(func(lines []string) []string {
		for _, line := range lines {
			if c.has('o') {
				found = append(found, re.FindAllString(line, -1)...)
			} else if re.MatchString(line) != c.has('v') {
				found = append(found, line)
			}
		}
		switch {
		case c.has('q'):
			return nil
		case c.has('c'):
			return []string{strconv.Itoa(len(found))}
		}
		return found
	}))
	switch {
	case err != nil:
		if !c.has('s') {
			fmt.Fprintln(c.stderr, "grep:", err)
		}
		return interp.ExitStatus(2)
	case len(found) == 0:
		return errFailed
	}
	return nil
}

// sed knows s/FROM/TO/g, and with -n, s/FROM/TO/gp.
func sed(c call) error {
	if len(c.args) == 0 {
		return errUsage
	}
	parts := strings.Split(c.args[0], "/")
	if len(parts) != 4 || parts[0] != "s" || parts[3] != map[bool]string{false: "g", true: "gp"}[c.has('n')] {
		return errUsage
	}
	re, err := c.expression(parts[1])
	if err != nil {
		return err
	}
	var edited strings.Builder
	if c.args = c.args[1:]; c.has('i') {
		c.stdout = &edited
	}
	err = c.filter(func(lines []string) (out []string) {
		for _, line := range lines {
			if !c.has('n') || re.MatchString(line) {
				out = append(out, re.ReplaceAllString(line, strings.ReplaceAll(parts[2], `\1`, "${1}")))
			}
		}
		return out
	})
	if err != nil || !c.has('i') {
		return err
	}
	return c.each(func(path string) error { return os.WriteFile(path, []byte(edited.String()), 0o644) })
}
