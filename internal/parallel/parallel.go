// Package parallel spreads work over goroutines. Each is for a known number of items and a bounded
// number of workers. Pool is for tasks that arrive one by one and must not wait.
package parallel

import (
	"sync"
	"sync/atomic"
)

// Each calls do for 0 to n-1, on at most workers goroutines. It returns the
// first error, after which no more work is begun.
func Each(n, workers int, do func(i int) error) error {
	workers = max(1, min(workers, n))
	// Each worker takes a batch of adjacent items. These tend to be files in one directory, and threads
	// that work in the same directory contend for its lock in the kernel.
	batch := max(1, min(64, n/(workers*16)))
	var (
		next   atomic.Int64
		failed atomic.Pointer[error]
		group  sync.WaitGroup
	)
	work := func() {
		for {
			end := int(next.Add(int64(batch)))
			for i := end - batch; i < end; i++ {
				if i >= n || failed.Load() != nil {
					return
				}
				if err := do(i); err != nil {
					first := err
					failed.CompareAndSwap(nil, &first)
				}
			}
		}
	}
	for range workers - 1 {
		group.Go(work)
	}
	work()
	group.Wait()
	if err := failed.Load(); err != nil {
		return *err
	}
	return nil
}
