//go:build unix

package engine

import (
	"errors"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/proc"
)

// children can only run a command.
type children struct{ call.Host }

func (children) Run(c proc.Command) (proc.Result, error) { return proc.Run(c) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestOneEngineServesManyCallsAtOnce(t *testing.T) {
	settings := config.Defaults()
	settings.Dir, settings.MinFree = t.TempDir(), 0
	settings.Inputs, settings.Outputs, settings.Envs, settings.KeyCmds = []string{"in"}, []string{"out"}, []string{"WHO"}, []string{"cat in"}
	c := cache.New(&settings, strict{t})
	defer c.Close()
	e := New(c)

	var calls []func()
	for i := range 8 {
		who, dir := strconv.Itoa(i), fsys.Real(t.TempDir())
		read := func(name string) string { return string(must(os.ReadFile(dir + "/" + name))) }
		script := "#!/bin/sh\necho >>runs; cat \"$1\" - >out; echo $WHO; echo $WHO >&2"
		for name, text := range map[string]string{"job": script, "in": "in" + who, "stdin": "stdin" + who} {
			if err := os.WriteFile(dir+"/"+name, []byte(text), 0o700); err != nil {
				t.Fatal(err)
			}
		}
		calls = append(calls, func() {
			for range 3 {
				streams := proc.Streams{In: must(os.Open(dir + "/stdin")), Out: must(os.Create(dir + "/1")), Err: must(os.Create(dir + "/2"))}
				env := proc.Env{"WHO=" + who, "PATH=.:" + os.Getenv("PATH")}
				exit, err := e.Run(call.Call{Args: []string{"job", "in"}, Dir: dir, Env: env, Streams: streams, Options: &settings, Host: children{}})
				if err = errors.Join(err, streams.In.Close(), streams.Out.Close(), streams.Err.Close()); err != nil || exit.Code != 0 {
					t.Errorf("call %s: %v, %v", who, exit, err)
					return
				}
				got, want := []string{read("out"), read("1"), read("2"), read("runs")}, []string{"in" + who + "stdin" + who, who + "\n", who + "\n", "\n"}
				if !slices.Equal(got, want) {
					t.Errorf("got %q, want %q", got, want)
				}
				_ = os.Remove(dir + "/out")
			}
		})
	}
	// A script can't be run while any child has it open for writing.
	var group sync.WaitGroup
	for _, call := range calls {
		group.Go(call)
	}
	group.Wait()
}
