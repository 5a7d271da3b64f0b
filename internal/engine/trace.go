package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/tracer"
	"github.com/cachier-cli/cachier/keying"
	"github.com/cachier-cli/cachier/store"
)

// traceParts is what --trace adds to the key.
func (k *keyedCall) traceParts() []keying.Part {
	if !k.Options.Trace {
		return nil
	}
	// The version keeps each release from meeting another's entries. A call with
	// no variables keeps its first key, and passes over the entries of format 1.
	variables, version := k.variables.Keyed, trace.Version
	if len(variables) == 0 {
		version = 1
	}
	parts := append(excludeParts(k.place, k.Options.Excludes),
		keying.Part{Kind: keying.Flag, Name: "--trace", Detail: strconv.Itoa(version)},
		keying.Part{Kind: keying.Flag, Name: "umask", Detail: fmt.Sprintf("%04o", k.Caller.Umask)})
	parts = slices.Grow(parts, len(variables))
	for _, fact := range k.Caller.Descriptors {
		parts = append(parts, keying.Part{Kind: keying.Flag, Name: "descriptor " + fact})
	}
	for _, variable := range variables {
		name, value, _ := strings.Cut(variable, "=")
		parts = append(parts, keying.Part{Kind: keying.Env, Name: name, Digest: digest.OfString(value)})
	}
	return parts
}

// newTree returns the files as a traced call sees them now, and nil for any other call.
func (e *Engine) newTree(k *keyedCall) *trace.Tree {
	if !k.Options.Trace {
		return nil
	}
	return &trace.Tree{View: k.view, Env: k.variables, Hasher: e.cache.Hasher(), Call: k.key}
}

// candidate reads an entry that the call's key has led to.
func (k *keyedCall) candidate(stored store.Found, tree *trace.Tree) (candidate, error) {
	set, err := cache.TraceOf(stored.Entry)
	if err == nil && (cmp.Or(stored.Base, stored.Key) != k.key || (tree == nil) != (set == nil)) {
		err = errors.New("it is another call's")
	}
	if err != nil {
		return candidate{}, fmt.Errorf("%w: %w", store.ErrDamaged, err)
	}
	return candidate{stored, set, tree}, nil
}

// holds reports whether a run would find what the entry's run found. It needs none of the blobs.
func (c candidate) holds() bool { return c.set == nil || c.tree.Holds(c.set) }

// trace runs a command under the tracer. After an error it has not started.
func (e *Engine) trace(k *keyedCall, command proc.Command) (tracer.Result, error) {
	const undisturbed = "-"
	// What tracing disturbs is the command, whatever its environment and its inputs.
	note := digest.OfString("disturbed by tracing " + k.snapshot.Family.String())
	disturbance := string(e.cache.Index.Recall(note))
	if disturbance != "" && disturbance != undisturbed && !k.Options.Overwrite {
		return tracer.Result{}, hint.Errorf("--overwrite traces it again", "tracing disturbed this command before: %s", disturbance)
	}
	// --stale-after allows sockets: the user has said how long the answer holds.
	result, err := k.Host.Trace(command, tracer.Options{View: k.view, AllowSockets: k.Options.AskedFor("stale-after")})
	if result.Seen != nil {
		result.Seen.PinIfNamed(slices.Concat(k.variables.Keyed, command.Args[1:]))
		if result.Refusal = result.Seen.UsedJobFile(k.Env.Get); result.Refusal == nil && result.Exit.Code != 0 {
			result.Refusal = result.Seen.RefuseFailure()
		}
		if result.Refusal != nil {
			result.Seen = nil
		}
	}
	switch {
	case result.Refusal != nil && result.Refusal.Disturbed:
		e.cache.Index.Remember(note, []byte(result.Refusal.Reason))
	case result.Seen != nil && disturbance != "":
		e.cache.Index.Remember(note, []byte(undisturbed))
	}
	return result, err
}

// surroundings is what the call gave a traced run, other than files.
func (k *keyedCall) surroundings(tree *trace.Tree) trace.Surroundings {
	s := k.Options
	around := trace.Surroundings{
		Args: k.Args, Variables: slices.Concat(tree.Env.Keyed, variablesNamed(k.Env, s.Envs)),
		Inherits: len(k.Caller.Descriptors) > 0,
		MayAsk:   s.AskedFor("stale-after") || s.AskedFor("max-age") || len(s.KeyCmds) > 0,
	}
	if k.stdin.keyed {
		around.Stdin, around.StdinDigest = k.stdin.File(), k.stdin.content.Digest
	}
	return around
}

// captureTraced stores the files that a traced run wrote, and completes result with its observations.
func (e *Engine) captureTraced(k *keyedCall, seen *trace.Recording, result *entry.Entry) error {
	if seen == nil {
		return nil
	}
	tree := e.newTree(k)
	set, err := seen.Complete(tree, k.surroundings(tree), func(path string) (entry.Blob, error) {
		blob, _, err := e.cache.Blobs.PutFile(path)
		return blob, err
	})
	if is[*trace.UnaccountedError](err) {
		return surprise{err}
	} else if err != nil {
		return err
	}
	files := set.Files()
	for _, output := range result.Outputs { // with --clean, the trace lacks them
		files = append(files, output.Files...)
	}
	if err := seen.CountVariables(tree, func(texts []string) (map[string]string, error) {
		return e.cache.Blobs.Search(texts, files, result.Streams)
	}); err != nil {
		return err
	}
	result.Base, result.Key, result.Trace, result.TraceBlobs = k.key, set.Key(k.key), set.Encode(), set.Blobs()
	return nil
}
