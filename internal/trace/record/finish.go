package record

import (
	"cmp"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/parallel"
	"github.com/cachier-cli/cachier/internal/tools"
	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/evidence"
)

// Run is what cachier's call gave its command other than files, and how the command ended.
type Run struct {
	Args []string
	// Getenv reads any variable of the call. Named has those that -e puts in the key, as NAME=VALUE.
	Getenv func(string) string
	Named  []string
	// Stdin is nil unless the key has its content.
	Stdin       *os.File
	StdinDigest digest.Digest
	// Inherits says that the command had files on descriptors above 2, which it can read unseen.
	Inherits bool
	// HasAgeLimit says that the user has said how long the result holds, so the run may use the clock and chance.
	// HasKeyCmd says that the key holds the output of a command, which can stand for the clock but not for chance.
	HasAgeLimit, HasKeyCmd bool
	// Failed says that the exit code was not zero.
	Failed bool
	// PrintedOut and PrintedErr say whether the run wrote to each stream.
	PrintedOut, PrintedErr bool
	// IsBuildTool says that the command is one.
	IsBuildTool bool
	// IsRepeatable says that --repeatable names the command.
	IsRepeatable bool
	// IsStep says that the run can be made to prove itself, so __DATE__ and __TIME__ are no reason to refuse it.
	IsStep bool
}

// Result is where a run's result is being stored.
type Result interface {
	// PutFile stores the content of a file that the run wrote.
	PutFile(path string) (entry.Blob, error)
	// Search looks for texts in the given stored files and in the rest of the result. The keys of the map that it
	// returns are the texts that it found.
	Search(texts []string, files []entry.File) (map[string]string, error)
}

// Finished is the complete trace of a run.
type Finished struct {
	*trace.Set
	// Doubt is zero unless a build tool did something that may not repeat, so that a step must be proven.
	Doubt Doubt
	// Renamed has the texts by which a prefix map may have made the result name the root.
	Renamed []string
}

// Doubt is why a build tool must be proven, and what would spare it that. Both are clauses.
type Doubt struct{ Why, Cure string }

// Finish hashes the run's inputs, stores the files that the run wrote, and returns the complete Set. It leaves the
// recording unchanged, so it may be called again. A *RefusalError means that the run must not be stored. Any other
// error comes from a method of result.
func (r *Recording) Finish(tree *trace.Tree, run Run, result Result) (Finished, error) {
	f := &finisher{Recording: r, tree: tree, run: run, result: result, found: r.evidence.Clone(), finished: r.set}
	f.finished.Inputs, f.finished.Outputs = slices.Clone(r.set.Inputs), slices.Clone(r.set.Outputs)
	for _, stage := range []func() error{f.checkRun, f.hashInputs, f.scanSources, f.storeOutputs, f.countVariables, f.observe} {
		if err := stage(); err != nil {
			return Finished{}, err
		}
	}
	var doubt Doubt
	if !run.IsRepeatable {
		doubt.Why = f.found.Doubted()
	}
	if f.found.ClockMacro() != "" && !run.HasAgeLimit && !run.HasKeyCmd {
		doubt = Doubt{"it mentions __DATE__ or __TIME__", "SOURCE_DATE_EPOCH skips the proof"}
	}
	return Finished{&f.finished, doubt, r.renamed}, nil
}

// finisher is the state of one call of Finish.
type finisher struct {
	*Recording
	tree     *trace.Tree
	run      Run
	result   Result
	found    *evidence.Collector
	finished trace.Set
	pins     []trace.Observation
	// allListed says that the table of tools has the variables of each of the run's programs.
	allListed bool
}

// checkRun refuses a run for what the tracer could not know: how it ended, and what its variables mean.
func (f *finisher) checkRun() error {
	// A step of a GitHub Actions job passes values to the job through these files. The next job has other files, so a
	// replay would write to the wrong ones, whether or not the variables count.
	for _, name := range []string{"GITHUB_ENV", "GITHUB_OUTPUT", "GITHUB_PATH", "GITHUB_STATE", "GITHUB_STEP_SUMMARY"} {
		if f.run.Getenv(name) == "" {
			continue
		}
		file := f.set.Spell(fsys.Real(f.run.Getenv(name)))
		if slices.ContainsFunc(f.set.Inputs, func(in trace.Input) bool { return in.Path == file }) {
			return &RefusalError{Reason: "it used the file that $" + name + " names", Cure: "do that outside the call, or unset the variable for it"}
		}
	}
	if f.run.Failed && f.partialListing {
		return &RefusalError{Reason: "it failed, perhaps because a file was missing from a directory whose full listing is not recorded"}
	}
	if f.partialListing && (f.run.PrintedOut || f.run.PrintedErr) {
		warned, err := f.result.Search([]string{tools.EmptySearch}, nil)
		if len(warned) > 0 {
			return &RefusalError{Reason: "a glob matched nothing, perhaps in a directory whose full listing is not recorded"}
		}
		return err
	}
	return nil
}

// hashInputs takes the digest of each file that the run read and left in place. It refuses the run if one has changed since.
func (f *finisher) hashInputs() error {
	var files []memo.File
	var indexes []int
	for i, in := range f.set.Inputs {
		if in.Facets.Has(trace.FacetContent) && !f.inputs[i].gone {
			files = append(files, memo.File{Path: f.tree.Abs(in.Path), Stamp: f.inputs[i].stamp})
			indexes = append(indexes, i)
		}
	}
	if err := f.tree.Sum("inputs", files); err != nil {
		return &RefusalError{Reason: err.Error()}
	}
	for j, file := range files {
		in := &f.finished.Inputs[indexes[j]]
		if f.inputs[indexes[j]].hashed && in.Digest != file.Digest || !file.Settled && !unchanged(file.Path, file.Stamp) {
			return &RefusalError{Reason: "something else changed " + f.tree.Show(file.Path) + " while it ran"}
		}
		in.Digest = file.Digest
	}
	return nil
}

// scanSources collects the evidence in all that the run read or was given. It refuses a run that asked for the time or
// for random numbers, unless the user allows that.
func (f *finisher) scanSources() error {
	sources, respelled := slices.Clone(f.sources), f.respellResponseFiles()
	findings, failures := make([]evidence.Findings, len(f.sources)), make([]error, len(f.sources))
	_ = parallel.Each(len(f.sources), f.tree.Hasher.Workers, func(i int) error {
		sources[i].isInput = sources[i].isInput && !slices.Contains(respelled, sources[i].path)
		findings[i], failures[i] = sources[i].findings(f.tree)
		return nil
	})
	f.found.Add(evidence.ScanText(strings.Join(f.run.Args, " ")), "an argument", tools.MayRead, 0)
	for i, s := range f.sources {
		s.addTo(f.found, &f.tree.View, findings[i], failures[i])
	}
	f.scanStdin()
	if f.run.Inherits && !f.tree.Env.IsListed() {
		f.found.CountAll("the run inherited a file that may name it")
	}
	for _, variable := range slices.Concat(f.tree.Env.Keyed, f.run.Named) {
		f.found.AddVariable(variable)
	}
	f.allListed = f.found.SettleLists(f.tree.Env)
	if f.run.Inherits && f.tree.Env.IsListed() && !f.allListed {
		return &RefusalError{Reason: "it holds a descriptor above 2, and ran code other than the toolchain's that may have used it"}
	}

	clock, chance := f.found.Unrepeatable()
	if !f.run.IsStep {
		clock = cmp.Or(clock, f.found.ClockMacro())
	}
	const cure = "if the result may be reused, say how long with --stale-after or --max-age"
	switch {
	case f.run.HasAgeLimit:
	case chance != "":
		return &RefusalError{Reason: chance, NeedsAgeLimit: true, Cure: cure}
	case clock != "" && !f.run.HasKeyCmd:
		return &RefusalError{Reason: clock, NeedsAgeLimit: true, Cure: cure + ", or until what changes with --key-cmd"}
	}
	if f.found.ComparesFiles() {
		for i := range f.finished.Inputs {
			f.inputs[i].ifCompared.applyTo(&f.finished.Inputs[i])
		}
	}
	return nil
}

// scanStdin collects the evidence in standard input, if the key has its content.
func (f *finisher) scanStdin() {
	stdin := f.run.Stdin
	if stdin == nil {
		return
	}
	findings, err := evidence.Recall(f.tree.Hasher.Keeper, f.run.StdinDigest, f.set.Places, func() (evidence.Findings, error) {
		info, err := stdin.Stat()
		if err != nil {
			return evidence.Findings{}, err
		}
		return evidence.ScanFile(stdin, info.Size(), f.set.Places)
	})
	f.found.Add(findings, "standard input", tools.MayRead, 0)
	if err != nil {
		f.found.CountAll("standard input could not be searched for its name")
	}
}

// storeOutputs stores each file that the run wrote. It refuses the run if one has changed since.
func (f *finisher) storeOutputs() error {
	inputs := make(map[string]*trace.Input, len(f.finished.Inputs))
	for i := range f.finished.Inputs {
		inputs[f.finished.Inputs[i].Path] = &f.finished.Inputs[i]
	}
	return parallel.Each(len(f.finished.Outputs), f.tree.Hasher.Workers, func(i int) error {
		out := &f.finished.Outputs[i]
		if !out.HasBlob() {
			return nil
		}
		path := f.tree.Abs(out.Path)
		blob, err := f.result.PutFile(path)
		if err != nil {
			return err
		}
		out.Digest, out.Size = blob.Digest, blob.Size
		if out.Amended {
			in := inputs[out.Path]
			out.Amended = blob.Digest == in.Digest || blob.Size > in.Size && beginsWith(path, in)
		}
		// A write through a memory mapping changes the content and may leave the mtime.
		if out.TimeOf != "" && inputs[out.TimeOf].Digest != blob.Digest {
			out.TimeOf = ""
		}
		if !unchanged(path, f.outputs[i].stamp) {
			return &RefusalError{Reason: "something else changed " + f.tree.Show(path) + " after it ran"}
		}
		return nil
	})
}

// observe gives the set its observations, with their values.
func (f *finisher) observe() error {
	kept, err := f.observeKeptPaths(f.searchResult)
	if err != nil {
		return err
	}
	observations := slices.Concat(f.set.Observations, kept, f.pinPlaces())
	printedMessages := f.run.PrintedErr || f.run.PrintedOut && f.tree.Streams.Merged && len(f.set.Outputs) > 0
	f.finished.Diagnostics = f.run.IsBuildTool && printedMessages
	if f.run.PrintedOut || f.run.PrintedErr || !f.run.IsBuildTool {
		observations = append(observations, trace.Observation{Kind: trace.ObserveStreams})
	}
	if f.printedToTerminal() {
		observations = append(observations, trace.Observation{Kind: trace.ObserveWidth})
	}
	for _, name := range f.tree.Env.IgnoredThatWouldCount(&f.finished.Variables) {
		observations = append(observations, trace.Observation{Kind: trace.ObserveIgnored, Name: name})
	}
	f.finished.Observations = f.tree.Measure(observations)
	return nil
}

// countVariables gives the set the variables that the run could have used.
func (f *finisher) countVariables() (err error) {
	if err := f.countTerminal(); err != nil {
		return err
	}
	search := evidence.Search(f.searchResult)
	if f.allListed {
		search = nil
	}
	f.finished.Variables, err = f.found.Variables(f.tree.Env, digest.Digest(f.finished.KeyOfFiles(f.tree.Call)), search)
	return err
}

// searchResult looks for texts from the environment in what the run wrote and printed. Listed tools put none in their files.
func (f *finisher) searchResult(texts []string) (map[string]string, error) {
	if f.allListed {
		return f.result.Search(texts, nil)
	}
	return f.result.Search(texts, f.finished.Files())
}

// beginsWith reports whether the file at path begins with an input's content.
func beginsWith(path string, in *trace.Input) bool {
	file, _, err := fsys.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	start, _, err := digest.ReadAll(io.NewSectionReader(file, 0, in.Size))
	return err == nil && start == in.Digest
}

func unchanged(path string, stamp fsys.Stamp) bool {
	now, err := fsys.Look(path)
	return err == nil && now.Stamp == stamp
}
