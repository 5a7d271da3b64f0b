// Toolbox gives the end-to-end tests on Windows what they take from a Unix
// system: sh, some small tools, and the programs of testdata/bin. It acts as the
// tool whose name it has, and under its own it links itself to each of those names.
//
// A tool knows only the flags that the tests use, and refuses any other.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/windows"
	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/interp"

	"github.com/cachier-cli/cachier/internal/fsys"
)

// A call is one use of a tool. Several may share a process, so none looks at the process's own state.
type call struct {
	args           []string // without the tool's name and flags
	flags          map[byte]string
	dir            string
	env            []string
	stdin          io.Reader
	stdout, stderr io.Writer
}

type tool struct {
	flags string // letters, each with a colon if it takes a value
	run   func(call) error
}

// ownFlags marks a tool that reads its arguments itself.
const ownFlags = "*"

var tools map[string]tool

func init() {
	tools = map[string]tool{
		"sh": {ownFlags, sh}, "env": {ownFlags, env}, "sleep": {"", sleep},
		"tally": {ownFlags, tally}, "nullin": {ownFlags, nullin}, "await": {"", await}, "args": {ownFlags, printArgs},

		"cp": {"rRp", cp}, "mv": {"", mv}, "ln": {"", ln}, "rm": {"rf", rm}, "mkdir": {"p", mkdir}, "rmdir": {"", rmdir},
		"touch": {"r:t:", touch}, "chmod": {"R", chmod}, "ls": {"A", ls}, "du": {"sk", du}, "find": {ownFlags, find}, "dd": {"", dd},

		"cat": {"", cat}, "seq": {"", seq}, "head": {"c:n:", head}, "tail": {"n:", tail}, "wc": {"cl", wc}, "cut": {"c:f:", cut},
		"sort": {"", sortLines}, "grep": {"Ecoqrsv", grep}, "sed": {"Ein", sed}, "cmp": {"s", compare}, "cksum": {"", cksum},
	}
	for _, name := range []string{"echo", "printf", "pwd", "test", "true", "false"} {
		tools[name] = tool{ownFlags, func(c call) error { return c.interpret(name+` "$@"`, name, c.args) }}
	}
}

func main() {
	self, errSelf := os.Executable()
	dir, errDir := os.Getwd()
	err := errors.Join(errSelf, errDir)
	if name := strings.TrimSuffix(filepath.Base(self), ".exe"); err == nil && name == "toolbox" {
		for name := range tools {
			err = errors.Join(err, os.Link(self, filepath.Join(filepath.Dir(self), name+".exe")))
		}
	} else if err == nil {
		c := call{dir: dir, env: os.Environ(), stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}
		err = c.run(append([]string{name}, os.Args[1:]...))
	}
	os.Exit(exitCode(err, os.Stderr, "toolbox"))
}

// run runs a tool in this process, which saves much time, and any other program in its own. Its error is an interp.ExitStatus.
func (c call) run(args []string) (err error) {
	if len(args) == 0 {
		return nil
	}
	if t, ok := tools[args[0]]; !ok {
		err = c.spawn(args)
	} else if c.flags, c.args, err = parseFlags(t.flags, args[1:]); err == nil {
		err = t.run(c)
	}
	if code := exitCode(err, c.stderr, args[0]); code != 0 {
		return interp.ExitStatus(code)
	}
	return nil
}

func (c call) spawn(args []string) error {
	path, err := interp.LookPathDir(c.dir, expand.ListEnviron(c.env...), args[0])
	if err != nil {
		fmt.Fprintln(c.stderr, err)
		return interp.ExitStatus(127)
	}
	cmd := &exec.Cmd{Path: path, Args: args, Dir: c.dir, Env: c.env, Stdin: c.stdin, Stdout: c.stdout, Stderr: c.stderr}
	err = cmd.Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return interp.ExitStatus(min(exit.ExitCode(), 255))
	}
	return err
}

// errFailed is a tool's silent "no".
const errFailed = interp.ExitStatus(1)

// errUsage has an exit code that no test expects of a tool.
var errUsage = errors.New("the toolbox doesn't know this usage")

// exitCode reports err, if it has anything to say.
func exitCode(err error, stderr io.Writer, name string) int {
	if status, ok := errors.AsType[interp.ExitStatus](err); ok || err == nil {
		return int(status)
	}
	if errors.Is(err, windows.ERROR_NO_DATA) || errors.Is(err, windows.ERROR_BROKEN_PIPE) {
		return 141 // as after SIGPIPE
	}
	fmt.Fprintf(stderr, "%s: %v\n", name, err)
	if errors.Is(err, errUsage) {
		return 99
	}
	return 1
}

func parseFlags(known string, args []string) (flags map[byte]string, rest []string, err error) {
	flags = map[byte]string{}
	for ; known != ownFlags && len(args) > 0 && len(args[0]) > 1 && args[0][0] == '-'; args = args[1:] {
		for letters := args[0][1:]; letters != ""; letters = letters[1:] {
			switch letter := letters[:1]; {
			case strings.Contains(known, letter+":") && len(letters) > 1:
				flags[letter[0]], letters = letters[1:], letter
			case strings.Contains(known, letter+":") && len(args) > 1:
				args = args[1:]
				flags[letter[0]] = args[0]
			case strings.Contains(known, letter):
				flags[letter[0]] = ""
			case strings.Contains(known, "n:") && strings.Trim(letters, "0123456789") == "":
				flags['n'], letters = letters, letter
			default:
				return nil, nil, fmt.Errorf("%w: -%s", errUsage, letter)
			}
		}
	}
	return flags, args, nil
}

func (c call) has(flag byte) bool {
	_, ok := c.flags[flag]
	return ok
}

func (c call) path(name string) string { return fsys.From(c.dir, name) }

// each calls do with the path of each argument.
func (c call) each(do func(path string) error) (err error) {
	for _, name := range c.args {
		err = errors.Join(err, do(c.path(name)))
	}
	return err
}
