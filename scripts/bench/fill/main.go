// Fill stores N small entries in a new cache, far faster than N calls would.
// It is a program of its own so that its memory isn't counted as the bench's.
//
//	fill DIR N
package main

import (
	"fmt"
	"math"
	"os"
	"strconv"
	"time"

	"github.com/cachier-cli/cachier/artifacts"
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/scripts/internal/rig"
	"github.com/cachier-cli/cachier/store"
)

func main() {
	err := rig.Try(func() {
		if len(os.Args) != 3 {
			rig.Failf("usage: fill DIR N")
		}
		fill(rig.Must(store.Prepare(os.Args[1])), rig.Must(strconv.Atoi(os.Args[2])))
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, "fill:", err)
		os.Exit(1)
	}
}

func fill(dir string, count int) {
	index := rig.Must(store.Open(dir, store.Limits{MaxSize: math.MaxInt64, Eviction: store.LRU}, artifacts.New(dir)))
	defer index.Close()
	// About as long as the parts of a real key with no inputs.
	parts := make([]byte, 300)
	rig.Check(index.CommitAll(func(yield func(store.Item, error) bool) {
		for i := range count {
			word := strconv.Itoa(i)
			e := &entry.Entry{
				Key: digest.Key(digest.OfString(word)), Family: digest.OfString("family " + word),
				Stored: time.Now(), Duration: time.Millisecond,
				Freshness: entry.Freshness{StaleAfter: entry.Never, MaxAge: entry.Never},
				Labels:    entry.Labels{Name: "true", Command: []string{"true", word}, Dir: dir},
			}
			sealed, err := entry.Seal(e, parts)
			if !yield(store.Item{Found: store.Found{Entry: e}, Sealed: sealed}, err) {
				return
			}
		}
	}))
}
