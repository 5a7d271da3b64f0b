//go:build linux

package main

import (
	"fmt"
	"hash/fnv"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

const (
	jobWord     = "job"         // as the first argument, makes this program the command
	ranVariable = "TORTURE_RAN" // names the file that the command makes when it starts
	inputFile   = "input"
	outputDir   = "out"
)

// An answer is all that a job gives for one input.
type answer struct {
	stdout, stderr string
	code           int
	files          map[string]string // the same paths for every input
}

func answerFor(job, input string) answer {
	hash := fnv.New64a()
	fmt.Fprint(hash, job, "\x00", input)
	rng := rand.New(rand.NewPCG(hash.Sum64(), 0))
	// Sizes fall on both sides of inline-size, and some content recurs between
	// answers, so that entries share blobs.
	content := func() string {
		size := []int{0, 100, 5000, 70_000, 300_000}[rng.IntN(5)]
		data := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{byte(rng.IntN(20))}).Read(data) // never fails
		return string(data)
	}
	a := answer{
		stdout: content(),
		stderr: fmt.Sprintf("job %s read %q\n", job, input),
		code:   []int{0, 0, 0, 3}[rng.IntN(4)],
		files:  map[string]string{},
	}
	if rng.IntN(10) == 0 {
		// Too large to be held in memory between its check and its replay.
		a.stdout += strings.Repeat(a.stderr, 70_000)
	}
	for _, name := range []string{"a", "b", "sub/c", "sub/deep/d"} {
		a.files[filepath.Join(outputDir, name)] = content()
	}
	return a
}

// runJob is the command under test.
func runJob(job string) (code int) {
	err := rig.Try(func() {
		rig.Write(os.Getenv(ranVariable), "")
		a := answerFor(job, string(rig.Must(os.ReadFile(inputFile))))
		half := len(a.stdout) / 2
		rig.Must(os.Stdout.WriteString(a.stdout[:half]))
		rig.Must(os.Stderr.WriteString(a.stderr))
		time.Sleep(2 * time.Millisecond)
		for _, name := range slices.Sorted(maps.Keys(a.files)) {
			rig.Write(name, a.files[name])
		}
		rig.Must(os.Stdout.WriteString(a.stdout[half:]))
		code = a.code
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, "job:", err)
		return 99
	}
	return code
}
