package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// transfer calls do with each argument but the last, and the path that the last gives it.
func (c call) transfer(do func(from, to string) error) error {
	if len(c.args) < 2 {
		return errUsage
	}
	last := c.path(c.args[len(c.args)-1])
	c.args = c.args[:len(c.args)-1]
	return c.each(func(from string) error {
		if info, err := os.Stat(last); err == nil && info.IsDir() {
			return do(from, filepath.Join(last, filepath.Base(from)))
		}
		return do(from, last)
	})
}

func mv(c call) error { return c.transfer(os.Rename) }

func ln(c call) error { return c.transfer(os.Link) }

func cp(c call) error {
	return c.transfer(func(from, to string) error {
		info, err := os.Stat(from)
		if err != nil {
			return err
		}
		if info.IsDir() && (c.has('r') || c.has('R')) {
			return os.CopyFS(to, os.DirFS(from))
		}
		content, err := os.ReadFile(from)
		if err == nil {
			err = os.WriteFile(to, content, info.Mode())
		}
		if err == nil && c.has('p') {
			err = os.Chtimes(to, info.ModTime(), info.ModTime())
		}
		return err
	})
}

func rm(c call) error {
	return c.each(func(path string) error {
		switch _, err := os.Lstat(path); {
		case err != nil && c.has('f'):
			return nil
		case err == nil && c.has('r'):
			return os.RemoveAll(path)
		}
		return os.Remove(path)
	})
}

func rmdir(c call) error { return c.each(os.Remove) }

func mkdir(c call) error {
	return c.each(func(path string) error {
		if c.has('p') {
			return os.MkdirAll(path, 0o755)
		}
		return os.Mkdir(path, 0o755)
	})
}

func touch(c call) (err error) {
	when := time.Now()
	if c.has('t') {
		if when, err = time.Parse("200601021504", c.flags['t']); err != nil {
			return err
		}
	} else if c.has('r') {
		info, err := os.Stat(c.path(c.flags['r']))
		if err != nil {
			return err
		}
		when = info.ModTime()
	}
	return c.each(func(path string) error {
		if file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644); err == nil {
			if err := file.Close(); err != nil || len(c.flags) == 0 {
				return err
			}
		}
		return os.Chtimes(path, when, when)
	})
}

func ls(c call) error {
	if len(c.args) == 0 {
		c.args = []string{"."}
	}
	return c.each(func(dir string) error {
		entries, err := os.ReadDir(dir)
		for _, e := range entries {
			if c.has('A') || e.Name()[0] != '.' {
				fmt.Fprintln(c.stdout, e.Name())
			}
		}
		return err
	})
}

// walk visits root and all below it. Names are spelled from root, with slashes.
func (c call) walk(root string, visit func(name string, info fs.FileInfo) error) error {
	top := c.path(root)
	return filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		return visit(filepath.ToSlash(root+path[len(top):]), info)
	})
}

// chmod knows only u+w, which takes the read-only attribute off.
func chmod(c call) error {
	if len(c.args) != 2 || c.args[0] != "u+w" {
		return errUsage
	}
	return c.walk(c.args[1], func(name string, info fs.FileInfo) error {
		if err := os.Chmod(c.path(name), info.Mode()|0o200); err != nil || c.has('R') {
			return err
		}
		return filepath.SkipAll
	})
}

// du counts files in blocks of 4 KiB.
func du(c call) error {
	if len(c.args) != 1 || !c.has('s') || !c.has('k') {
		return errUsage
	}
	var blocks int64
	err := c.walk(c.args[0], func(_ string, info fs.FileInfo) error {
		blocks += (info.Size() + 4095) / 4096
		return nil
	})
	fmt.Fprintf(c.stdout, "%d\t%s\n", 4*blocks, c.args[0])
	return err
}

func find(c call) error {
	if len(c.args) == 0 {
		return errUsage
	}
	tests := c.args[1:]
	if !slices.Contains(tests, "-exec") {
		tests = append(slices.Clip(tests), "-print")
	}
	return c.walk(c.args[0], func(name string, info fs.FileInfo) (err error) {
		for holds, rest := true, tests; holds && len(rest) > 0; {
			holds, rest, err = c.findTest(rest, name, info)
		}
		return err
	})
}

// findTest applies the first of find's tests, and returns the others.
func (c call) findTest(tests []string, name string, info fs.FileInfo) (holds bool, rest []string, err error) {
	end := slices.IndexFunc(tests, func(word string) bool { return word == ";" || word == "+" })
	switch test := tests[0]; {
	case test == "-print":
		_, err = fmt.Fprintln(c.stdout, name)
		return err == nil, tests[1:], err
	case len(tests) < 2:
	case test == "!":
		holds, rest, err = c.findTest(tests[1:], name, info)
		return !holds && err == nil, rest, err
	case test == "-type" && tests[1] == "f":
		return info.Mode().IsRegular(), tests[2:], nil
	case test == "-name":
		return matches(tests[1], info.Name()), tests[2:], nil
	case test == "-path":
		return matches(tests[1], name), tests[2:], nil
	case test == "-size" && (tests[1] == "+0" || strings.HasPrefix(tests[1], "+") && strings.HasSuffix(tests[1], "k")):
		least, err := strconv.ParseInt(strings.TrimSuffix(tests[1], "k"), 10, 64)
		return err == nil && info.Size() > least<<10, tests[2:], err
	case test == "-exec" && slices.Contains(tests[:end+1], "{}"):
		command := slices.Clone(tests[1:end])
		command[slices.Index(command, "{}")] = name
		return c.run(command) == nil, tests[end+1:], nil
	}
	return false, nil, fmt.Errorf("%w: %s", errUsage, tests[0])
}

// matches lets * match any text, slashes too.
func matches(glob, name string) bool {
	return regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(glob), `\*`, ".*") + "$").MatchString(name)
}

// dd copies all of its input, or with count=0 none.
func dd(c call) error {
	operands := map[string]string{}
	for _, arg := range c.args {
		name, value, _ := strings.Cut(arg, "=")
		if !slices.Contains([]string{"if", "of", "seek"}, name) && !slices.Contains([]string{"bs=1", "count=0", "conv=notrunc", "status=none"}, arg) {
			return fmt.Errorf("%w: %s", errUsage, arg)
		}
		operands[name] = value
	}
	c.args = []string{cmp.Or(operands["if"], "-")}
	if operands["of"] == "" {
		return cat(c)
	}
	at, err := strconv.ParseInt(cmp.Or(operands["seek"], "0"), 10, 64)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(c.path(operands["of"]), os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	if operands["conv"] == "" {
		err = file.Truncate(at)
	}
	if c.stdout = io.NewOffsetWriter(file, at); err == nil && operands["count"] == "" {
		err = cat(c)
	}
	return errors.Join(err, file.Close())
}
