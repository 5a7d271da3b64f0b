package outputs

import (
	"os"
	"path/filepath"
	"strconv"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/call"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/proof"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
)

// ResultOf returns what an entry's run gave, for comparing it with another run's. streams must be open, unless the entry has a proof.
func ResultOf(of call.Candidate, streams *artifacts.Playback) (proof.Result, error) {
	r := proof.Result{Exit: of.Exit, Files: artifacts.Files(of.Outputs)}
	for i := 0; of.Set != nil && i < len(of.Set.Outputs); i++ {
		out := &of.Set.Outputs[i]
		f := entry.File{
			Path: out.Path, Kind: entry.Kind(out.Kind), Mode: fsys.ModeOf(out.Mode),
			Blob: out.Blob(), Target: out.Target + out.SameAs,
		}
		if out.Dated { // A replay gives the file that time, so it is part of the result.
			f.Target += "\x00" + strconv.FormatInt(out.Mtime, 10)
		}
		r.Files = append(r.Files, f)
	}
	if of.Proof != nil {
		r.Stdout, r.Stderr = of.Proof.Stdout, of.Proof.Stderr
		return r, nil
	}
	hashers := map[artifacts.Stream]digest.Hasher{artifacts.Stdout: digest.NewHasher(), artifacts.Stderr: digest.NewHasher()}
	err := streams.Play(func(s artifacts.Stream, p []byte) error {
		_, err := hashers[s].Write(p)
		return err
	})
	r.Stdout, r.Stderr = hashers[artifacts.Stdout].Sum(), hashers[artifacts.Stderr].Sum()
	return r, err
}

// MadeResult reports whether a step's run made a result. If all that it made is in files that a driver opened for
// its streams, it returns those streams too. A run with no result is a test or a question, and always runs.
func MadeResult(k *call.Keyed, run call.Candidate) (made bool, redirected entry.Redirected) {
	for _, out := range run.Set.Outputs {
		if out.Kind != trace.Dir && !IsTemporary(run.Tree.Abs(out.Path), k.Env, k.Step.Project) {
			return true, 0
		}
	}
	wroteAlone := func(stream entry.Redirected, to *os.File, size int64) {
		if info, err := to.Stat(); err == nil && size > 0 && info.Size() == size {
			redirected |= stream & k.Step.Redirected
		}
	}
	wroteAlone(entry.StdoutRedirected, k.Streams.Out, run.Streams.Stdout)
	wroteAlone(entry.StderrRedirected, k.Streams.Err, run.Streams.Stderr)
	return redirected != 0, redirected
}

// IsTemporary reports whether a file lies in a temporary directory. A project may lie in one too, or hold one, so the innermost decides.
func IsTemporary(path string, env proc.Env, project tools.Project) bool {
	innermost := func(dirs ...string) (length int) {
		for _, dir := range dirs {
			if dir != "" && fsys.IsWithin(path, dir) {
				length = max(length, len(dir))
			}
		}
		return length
	}
	own := env.Get("TMPDIR")
	if filepath.IsAbs(own) {
		own = fsys.Real(own)
	}
	return innermost(own, "/tmp", "/var/tmp", "/dev/shm") > innermost(project...)
}
