package parallel

import (
	"sync"
	"sync/atomic"
	"testing"
)

// A build's steps may wait for each other, through a pipe.
func TestPoolRunsAllItsTasksAtOnce(t *testing.T) {
	const rounds, tasks = 3, 50
	var done atomic.Int32
	pool := NewPool()
	for range rounds {
		var begun sync.WaitGroup
		begun.Add(tasks)
		for range tasks {
			pool.Go(func() {
				begun.Done()
				begun.Wait()
				done.Add(1)
			})
		}
		begun.Wait()
	}
	if pool.Close(); done.Load() != rounds*tasks {
		t.Errorf("Close returned after %d tasks", done.Load())
	}
}
