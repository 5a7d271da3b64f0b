package call

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/wire"
)

// interpreters returns a digest of the programs that interpret the call's executables, by path and content. It is zero
// if none is a script. It is not in the call's key, which is older, but each value gets an entry of its own.
// A trace sees the interpreters for itself.
func (k *Keyed) interpreters(executables []string, hasher memo.Hasher) (digest.Digest, error) {
	var w wire.Writer
	for i := 0; i < len(executables) && !k.Options.Trace; i++ {
		path := executables[i]
		for range proc.MaxInterpreters {
			if path = k.interpreterOf(path); path == "" {
				break
			}
			w.Text(k.Place.NameOf(path))
			abs := k.Place.Path(path)
			info, err := fsys.Stat(abs)
			if err != nil || trace.Granted(abs, trace.MayRead) == 0 {
				break // The run will fail, or there is nothing to know but the name.
			}
			file, err := hasher.SumOne(abs, info.Stamp)
			if err != nil {
				return digest.Digest{}, fmt.Errorf("reading the interpreter: %w", err)
			}
			w.Digest(file.Digest)
		}
	}
	if w.Buf == nil {
		return digest.Digest{}, nil
	}
	return digest.Of(w.Buf), nil
}

// interpreterOf returns the program that a script's #! line names, or that env would find for it. It is empty for any other file.
func (k *Keyed) interpreterOf(script string) string {
	file, _, err := fsys.Open(k.Place.Path(script))
	if err != nil {
		return ""
	}
	defer file.Close()
	head := make([]byte, proc.MaxInterpreterLine)
	n, _ := file.ReadAt(head, 0)
	line, _ := proc.InterpreterLine(head[:n])
	words := strings.Fields(line)
	if len(words) == 0 || runtime.GOOS == "windows" {
		return ""
	}
	if name := tools.CommandOfEnv(words[1:]); filepath.Base(words[0]) == "env" && name != "" {
		path, _ := k.LookPath(name)
		return cmp.Or(path, name)
	}
	return words[0]
}

func (k *Keyed) recheckInterpreters(hasher memo.Hasher) error {
	if k.Interpreters == (digest.Digest{}) {
		return nil
	}
	executables, _ := k.executables()
	if now, err := k.interpreters(executables, hasher); err != nil || now != k.Interpreters {
		return errors.New("the script's interpreter was changed during the run")
	}
	return nil
}
