package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/windows"
	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/interp"
	"mvdan.cc/sh/v3/syntax"
)

// sh also stands in for cmd.exe, as %ComSpec%, so that the tests' shell text is the same on every system.
func sh(c call) error {
	switch {
	case len(c.args) > 0 && c.args[0] == "/d":
		_, text, _ := strings.Cut(windows.UTF16PtrToString(windows.GetCommandLine()), ` /d /s /c "`)
		return c.interpret(strings.TrimSuffix(text, `"`), "sh", nil)
	case len(c.args) == 2 && c.args[0] == "-c":
		return c.interpret(c.args[1], "sh", nil)
	case len(c.args) > 2 && c.args[0] == "-c":
		return c.interpret(c.args[1], c.args[2], c.args[3:])
	case len(c.args) == 0 || strings.HasPrefix(c.args[0], "-"):
		return errUsage
	}
	text, err := os.ReadFile(c.path(c.args[0]))
	if err != nil {
		return err
	}
	return c.interpret(string(text), c.args[0], c.args[1:])
}

func (c call) interpret(text, name string, params []string) error {
	program, err := syntax.NewParser().Parse(strings.NewReader(text), name)
	if err != nil {
		return fmt.Errorf("%w: %w", errUsage, err)
	}
	runner, err := interp.New(
		interp.Dir(c.dir), interp.Env(expand.ListEnviron(c.env...)), interp.StdIO(c.stdin, c.stdout, c.stderr),
		interp.Params(append([]string{"--"}, params...)...),
		interp.CallHandler(echoAtOnce),
		interp.ExecHandlers(func(interp.ExecHandlerFunc) interp.ExecHandlerFunc { return runFromShell }),
	)
	if err != nil {
		return err
	}
	return runner.Run(context.Background(), program)
}

// echoAtOnce makes a line one write, as other shells do. The interpreter would write each word and the
// line's end apart, and another stream or process could come between them.
func echoAtOnce(_ context.Context, args []string) ([]string, error) {
	if args[0] != "echo" || len(args) > 1 && slices.Contains([]string{"-n", "-e", "-E"}, args[1]) {
		return args, nil
	}
	return []string{"echo", "-n", strings.Join(args[1:], " ") + "\n"}, nil
}

func runFromShell(ctx context.Context, args []string) error {
	shell := interp.HandlerCtx(ctx)
	c := call{dir: shell.Dir, stdin: shell.Stdin, stdout: shell.Stdout, stderr: shell.Stderr}
	for name := range shell.Env.Each {
		if v := shell.Env.Get(name); v.Exported && v.IsSet() {
			c.env = append(c.env, name+"="+v.String())
		}
	}
	if args[0] == "sh" {
		return c.spawn(args) // unlike the interpreter's own background jobs, it can outlive us
	}
	return c.run(args)
}

func env(c call) error {
	for args := c.args; len(args) > 0; args = args[1:] {
		switch {
		case args[0] == "-i":
			c.env = []string{}
		case args[0] == "-u" && len(args) > 1:
			args = args[1:]
			c.env = slices.DeleteFunc(slices.Clone(c.env), func(v string) bool {
				name, _, _ := strings.Cut(v, "=")
				return strings.EqualFold(name, args[0])
			})
		case strings.Contains(args[0], "="):
			c.env = append(slices.Clip(c.env), args[0])
		default:
			return c.run(args)
		}
	}
	return errUsage
}

func sleep(c call) error {
	pause, err := time.ParseDuration(strings.Join(c.args, " ") + "s")
	time.Sleep(pause)
	return err
}

func tally(c call) error {
	file, err := os.OpenFile(expand.ListEnviron(c.env...).Get("TALLY").String(), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	// Wine loses one of two appends that meet. The byte that is locked lies where no reader comes.
	err = windows.LockFileEx(windows.Handle(file.Fd()), windows.LOCKFILE_EXCLUSIVE_LOCK, 0, 1, 0, &windows.Overlapped{OffsetHigh: 1})
	if err == nil {
		_, err = file.WriteString("run\n")
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return c.run(c.args)
}

func nullin(c call) error {
	null, err := os.Open(os.DevNull)
	if err != nil {
		return err
	}
	defer null.Close()
	c.stdin = null
	return c.run(c.args)
}

func await(c call) error {
	return c.each(func(path string) error {
		for began := time.Now(); ; time.Sleep(20 * time.Millisecond) {
			if _, err := os.Stat(path); err == nil || time.Since(began) > 90*time.Second {
				return err
			}
		}
	})
}

// printArgs shows where each argument ends.
func printArgs(c call) error {
	_, err := fmt.Fprintf(c.stdout, "%q\n", c.args)
	return err
}
