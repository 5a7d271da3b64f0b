package parallel

import "sync"

// Pool starts each task immediately, with no limit on their number. It reuses the goroutines of
// finished tasks, whose stacks have already grown.
type Pool struct {
	idle  chan func()
	group sync.WaitGroup
}

// NewPool returns an empty Pool. The caller must call Close.
func NewPool() *Pool { return &Pool{idle: make(chan func())} }

// Go runs task on an idle goroutine, or on a new goroutine if none is idle.
func (p *Pool) Go(task func()) {
	select {
	case p.idle <- task:
	default:
		p.group.Go(func() {
			for ; task != nil; task = <-p.idle {
				task()
			}
		})
	}
}

// Close waits for all tasks to finish, and ends the goroutines. Go must not be called once Close has
// been.
func (p *Pool) Close() {
	close(p.idle)
	p.group.Wait()
}
