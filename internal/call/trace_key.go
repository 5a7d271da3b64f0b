package call

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
	"github.com/cachier-cli/cachier/keying"
)

// identify returns what the table of tools knows of a traced call's command.
func (k *Keyed) identify() *tools.Program {
	if k.Step != nil {
		return k.Step.Tool
	}
	if len(k.Args) == 0 {
		return new(tools.Program)
	}
	path, _ := k.Program()
	x := tools.Exec{Executable: path, Args: k.Args, Path: path, Dir: func() string { return k.Dir }}
	if interpreter := k.interpreterOf(path); interpreter != "" {
		x.Executable, x.Args = interpreter, slices.Concat([]string{interpreter, path}, k.Args[1:])
	}
	x.Executable = fsys.Real(k.Place.Path(x.Executable))
	return k.Project().Identify(x)
}

// splitVariables divides a traced call's variables by when they count.
func (k *Keyed) splitVariables() evidence.Environment {
	place, s := k.Place, k.Options
	env := evidence.SplitEnvironment(Unnested(k.CommandEnv()), s.IgnoreEnvs)
	if listed := k.tool.Variables(); listed != "" && !s.PTY {
		env = env.WithOnly(listed)
	} else if k.Step != nil {
		env = env.WithTerminalApart()
	}
	if place.AnyDir { // The key doesn't say where below the root we are.
		env.Places = places.New(place.Dir, "", k.Env.Get("HOME"))
	} else {
		env.Places = places.New(place.Root, place.RootAlias(), k.Env.Get("HOME"))
		// A step that is no build tool has the user's word, or a proof that says where it holds.
		env.Respells = place.Shared() && (k.tool.IsBuildTool || k.Step != nil) && k.spellsOneWay(env.Places)
	}
	return env
}

// spellsOneWay reports whether the command will know each place by one path. It won't if its arguments have both an alias
// and the real path, or if they map only the real path, since a compiler takes the alias from $PWD.
func (k *Keyed) spellsOneWay(at places.Places) bool {
	if at.RootAlias+at.HomeAlias == "" {
		return true
	}
	byAlias, byPath := at.Aliased(strings.Join(k.Args, "\n"))
	return byAlias&byPath == 0 && (byPath == 0 || k.Place.Logical == k.Place.Dir || len(tools.PrefixMapsIn(k.Args)) == 0)
}

// traceParts is what --trace adds to the key.
func (k *Keyed) traceParts() []keying.Part {
	if !k.Options.Trace {
		return nil
	}
	// The version keeps each release from meeting another's entries. But a call with
	// no variables keeps the key that it had in format 1, and passes over older entries.
	variables, version := k.Variables.Keyed, int(trace.Current)
	if len(variables) == 0 && !k.Variables.HasPathApart() {
		version = 1
	}
	parts := append(k.excludeParts(),
		keying.Part{Kind: keying.Flag, Name: "--trace", Detail: strconv.Itoa(version)},
		keying.Part{Kind: keying.Flag, Name: "umask", Detail: fmt.Sprintf("%04o", k.Caller.Umask)})
	if k.KeepsFile { // A program that can seek may write other bytes.
		parts = append(parts, keying.Part{Kind: keying.Flag, Name: "stdout to an empty file"})
	}
	parts = slices.Grow(parts, len(variables))
	if k.Variables.HasPathApart() {
		parts = append(parts, keying.Part{Kind: keying.Env, Name: "PATH", Detail: "by what is found through it"})
	}
	if !k.Variables.IsListed() { // A toolchain uses no descriptor above stderr.
		for _, fact := range k.Caller.Descriptors {
			parts = append(parts, keying.Part{Kind: keying.Flag, Name: "descriptor " + fact})
		}
	}
	parts = append(parts, k.probeParts()...)
	for _, variable := range variables {
		name, value, _ := strings.Cut(k.Variables.Counted(variable), "=")
		parts = append(parts, keying.Part{Kind: keying.Env, Name: name, Digest: digest.OfString(value)})
	}
	return parts
}

// excludeParts is what -x adds to a traced call's key.
func (k *Keyed) excludeParts() (parts []keying.Part) {
	for _, text := range k.Options.Excludes {
		if name, err := new(pattern.Excludes).Add(k.Place, text); err == nil { // keying reports the others
			if k.View.Of(name) == places.Home {
				name = k.View.Spell(name)
			}
			parts = append(parts, keying.Part{Kind: keying.Flag, Name: "--exclude " + name})
		}
	}
	return parts
}

// probeParts returns the content of the files with which a configure script probes the compiler. Hundreds of probes have
// one command line, and a call keeps only a few entries. The trace checks these files as it does any other.
func (k *Keyed) probeParts() (parts []keying.Part) {
	for i, arg := range k.Args {
		if strings.HasPrefix(arg, "conftest.") && i > 0 && k.Args[i-1] != "-o" && k.tool.IsBuildTool {
			if info, err := fsys.Stat(k.Place.Path(arg)); err == nil && info.Mode.IsRegular() {
				file, _ := memo.Hasher{}.SumOne(k.Place.Path(arg), info.Stamp)
				parts = append(parts, keying.Part{Kind: keying.Flag, Name: "probe " + arg, Digest: file.Digest})
			}
		}
	}
	return parts
}
