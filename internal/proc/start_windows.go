package proc

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

func interpreter() string { return cmp.Or(os.Getenv("ComSpec"), "cmd.exe") }

// Shell returns the arguments that run text through the command interpreter.
func Shell(text string) []string { return []string{interpreter(), "/d", "/s", "/c", text} }

// ShellCommand returns an exec.Cmd that runs text through the command interpreter.
func ShellCommand(text string) *exec.Cmd {
	cmd := exec.Command(interpreter())
	cmd.SysProcAttr = interpreterAttr(text)
	return cmd
}

// interpreterAttr returns the raw command line that makes the command interpreter run text. Go would
// otherwise quote text by rules that the interpreter doesn't follow.
func interpreterAttr(text string) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CmdLine: syscall.EscapeArg(interpreter()) + ` /d /s /c "` + text + `"`}
}

// LookPath finds a program as the command interpreter would, in dir and then on
// this process's PATH. Errors are *StartError.
func LookPath(name, dir string, _ Env) (string, error) {
	path, err := exec.LookPath(pathFrom(dir, name))
	if err != nil && !strings.ContainsAny(name, `:\/`) {
		path, err = exec.LookPath(name)
	}
	switch {
	case err == nil, errors.Is(err, exec.ErrDot):
		return path, nil
	case errors.Is(err, exec.ErrNotFound) && !strings.ContainsAny(name, `:\/`):
		return "", startError(name, ErrNotInPath)
	case errors.Is(err, exec.ErrNotFound):
		return "", startError(name, os.ErrNotExist)
	}
	return "", startError(name, errors.Unwrap(err))
}

func start(c Command, files []*os.File) (*os.Process, error) {
	program, attr := c.Program(), &os.ProcAttr{Dir: dirUnlessCurrent(c.Dir), Env: c.environ(), Files: files}
	switch last := c.Args[len(c.Args)-1]; {
	case slices.Equal(c.Args, Shell(last)):
		attr.Sys = interpreterAttr(last)
	case slices.Contains([]string{".bat", ".cmd"}, strings.ToLower(filepath.Ext(strings.TrimRight(program, ". ")))):
		text, err := batchText(program, c.Args[1:])
		if err == nil {
			program, err = exec.LookPath(interpreter())
		}
		if err != nil {
			return nil, err
		}
		attr.Sys = interpreterAttr(text)
	}
	return os.StartProcess(program, c.Args, attr)
}

// batchText returns the shell text that calls a batch file, with its arguments quoted. Windows would
// otherwise pass them to the interpreter unquoted, which would run whatever follows an & as a command.
// An argument with a line break can't be quoted, and is an error.
func batchText(path string, args []string) (string, error) {
	words := slices.Concat([]string{filepath.FromSlash(path)}, args)
	for i, word := range words {
		if strings.ContainsAny(word, "\r\n") {
			return "", errors.New("a batch file can't be given a line break")
		}
		if word == "" || strings.ContainsAny(word, " \t\"&|<>()^,;=%!") {
			// Backslashes before a quote are doubled, for the program that the batch file passes them to.
			parts := strings.Split(word, `"`)
			for j, part := range parts {
				parts[j] += part[len(strings.TrimRight(part, `\`)):]
			}
			// A % can't be escaped on a command line. Following each with %cd:~,0%, which expands to
			// nothing, keeps it from starting a variable's name.
			words[i] = `"` + strings.ReplaceAll(strings.Join(parts, `""`), "%", "%%cd:~,0%") + `"`
		}
	}
	return strings.Join(words, " "), nil
}
