package proc

import (
	"bytes"
	"os"
	"path/filepath"
	"sync"
	"testing"
)

// On Windows each stream has a thread of its own.
func TestStreamsAreRecordedInTheOrderOfDelivery(t *testing.T) {
	t.Parallel()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = log.Close() }()
	var recorded []byte
	out := newSink(Command{
		Streams: Streams{Out: log, Err: log},
		Record:  func(_ Stream, p []byte) { recorded = append(recorded, p...) },
	})
	const writes = 10000
	var pumps sync.WaitGroup
	for _, s := range []Stream{Stdout, Stderr} {
		pumps.Go(func() {
			for range writes {
				out.put(s, []byte{byte(s)})
			}
		})
	}
	pumps.Wait()
	delivered, err := os.ReadFile(log.Name())
	if err != nil || len(delivered) != 2*writes {
		t.Fatalf("%d bytes were delivered: %v", len(delivered), err)
	}
	if !bytes.Equal(recorded, delivered) {
		t.Error("the streams were recorded in another order")
	}
}
