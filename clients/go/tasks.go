package oncecache

import (
	"context"
	"sync"
)

// tasks is a set of goroutines that can be closed to new ones, and then waited for with a deadline.
type tasks struct {
	mu      sync.Mutex
	running int
	// drained is nil until the set is closed.
	drained chan struct{}
}

// start runs the task in a goroutine, or reports false if the set is closed.
func (t *tasks) start(task func()) bool {
	if !t.enter() {
		return false
	}
	go func() {
		defer t.finish()
		task()
	}()
	return true
}

// enter counts the calling goroutine in until it calls finish, or reports false if the set is closed.
func (t *tasks) enter() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.drained != nil {
		return false
	}
	t.running++
	return true
}

func (t *tasks) finish() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.running--
	if t.running == 0 && t.drained != nil {
		close(t.drained)
	}
}

// close refuses new tasks from now on.
func (t *tasks) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.drained == nil {
		t.drained = make(chan struct{})
		if t.running == 0 {
			close(t.drained)
		}
	}
}

// wait follows close. It returns the context's error if tasks are still running when the context ends.
func (t *tasks) wait(ctx context.Context) error {
	select {
	case <-t.drained:
	case <-ctx.Done():
	}
	select {
	case <-t.drained:
		return nil
	default:
		return ctx.Err()
	}
}
