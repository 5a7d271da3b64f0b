package call

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/shell"
	"github.com/cachier-cli/cachier/keying"
)

// Program returns the path of the call's program.
func (c *Call) Program() (string, error) {
	if c.Step != nil {
		return c.Step.Program, nil
	}
	return c.LookPath(c.Args[0])
}

// executables returns the programs that go into the key.
func (k *Keyed) executables() ([]string, error) {
	s := k.Options
	if s.Key != "" || s.IgnoreExe {
		return nil, nil
	}
	path, err := k.Program()
	if err != nil {
		return nil, err
	}
	paths := []string{path}
	if word := shell.FirstWord(s.Shell, k.CommandEnv().Get); word != "" {
		if path, err := k.LookPath(word); err == nil && !k.Outputs.Covers(k.Place.Abs(path)) {
			paths = append(paths, path)
		}
	}
	return paths, nil
}

// askKeyCmds runs each --key-cmd, with no stdin: that belongs to the command.
func (k *Keyed) askKeyCmds() ([]keying.Part, error) {
	if k.Step != nil {
		return k.Step.Answers, nil
	}
	var parts []keying.Part
	for _, text := range k.Options.KeyCmds {
		cmd, stdout, stderr := proc.ShellCommand(text), digest.NewHasher(), new(lastBytes)
		cmd.Dir, cmd.Env = k.Dir, k.Env
		cmd.Stdout, cmd.Stderr, cmd.WaitDelay = stdout, stderr, time.Second
		if err := cmd.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
			return nil, Usagef("", "--key-cmd %q failed: %v%s", text, err, stderr.lastLine())
		}
		parts = append(parts, keying.Part{Kind: keying.KeyCmd, Name: text, Digest: stdout.Sum()})
	}
	return parts, nil
}

// recheckKeyCmds makes sure that what they tell of didn't change during the run.
func (k *Keyed) recheckKeyCmds() error {
	now, err := k.askKeyCmds()
	if err != nil {
		return errors.New("a --key-cmd failed after the run")
	}
	for i, was := range k.Answers {
		if now[i] != was {
			return fmt.Errorf("the output of --key-cmd %q changed during the run", was.Name)
		}
	}
	return nil
}

// lastBytes keeps the end of what is written to it.
type lastBytes []byte

func (b *lastBytes) Write(p []byte) (int, error) {
	const keep = 512
	all := append([]byte(*b), p...)
	*b = bytes.Clone(all[max(0, len(all)-keep):])
	return len(p), nil
}

func (b *lastBytes) lastLine() string {
	text := strings.TrimSpace(string(*b))
	if text == "" {
		return ""
	}
	return ": " + text[strings.LastIndexByte(text, '\n')+1:]
}
