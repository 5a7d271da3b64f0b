package parallel

import "sync"

// Pool runs each task at once. It keeps its goroutines for later tasks, which then needn't grow a stack.
type Pool struct {
	idle  chan func()
	group sync.WaitGroup
}

// NewPool returns one. Close must follow.
func NewPool() *Pool { return &Pool{idle: make(chan func())} }

// Go runs task on a goroutine that has nothing else to do.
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

// Close waits for the tasks. None may be added from then on.
func (p *Pool) Close() {
	close(p.idle)
	p.group.Wait()
}
