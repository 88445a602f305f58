// The Go client's adapter for the conformance suite. See ../../README.md.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log"
	"os"
	"sync"
	"time"

	oncecache "github.com/oncecache/oncecache/clients/go"
)

type object = map[string]any

type request struct {
	ID, Call                     int
	Op, JSON                     string
	URL                          any
	Namespace, Token, Codec      string
	Mirror                       *bool
	TimeoutMs, TTLMs             int
	Key, Value                   string
	Subject, Fingerprint, Cursor string
	Tags                         []string
	Force, WaitForMirrors        bool
	Error                        *string
	Outcome                      oncecache.Outcome
	Selector                     oncecache.Selector
}

// call is what later requests can refer to.
type call struct {
	ctx      context.Context
	cancel   context.CancelFunc
	finished chan request
	handle   any
}

type adapter struct {
	mu     sync.Mutex
	output *json.Encoder
	calls  map[int]*call

	client *oncecache.Client
	// values runs the operations whose types depend on the codec.
	values func(request) (object, error)
}

func main() {
	a := &adapter{output: json.NewEncoder(os.Stdout), calls: map[int]*call{}}
	for input := json.NewDecoder(os.Stdin); ; {
		var r request
		if err := input.Decode(&r); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			log.Fatal(err)
		}
		a.open(r.ID)
		if r.Op == "connect" {
			a.answer(r)
		} else {
			go a.answer(r)
		}
	}
	if a.client != nil {
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		if err := a.client.Close(ctx); err != nil {
			log.Fatal(err)
		}
	}
}

func (a *adapter) open(id int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	ctx, cancel := context.WithCancel(context.Background())
	a.calls[id] = &call{ctx: ctx, cancel: cancel, finished: make(chan request, 1)}
}

func (a *adapter) call(id int) *call {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.calls[id]
}

func (a *adapter) print(id int, name string, content any) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if err := a.output.Encode(object{"id": id, name: content}); err != nil {
		log.Fatal(err)
	}
}

func (a *adapter) answer(r request) {
	result, err := a.run(r)
	if err == nil {
		a.print(r.ID, "result", result)
		return
	}
	reason := "OTHER"
	if known, ok := errors.AsType[*oncecache.Error](err); ok {
		reason = known.Reason
	}
	a.print(r.ID, "error", object{"reason": reason, "message": err.Error()})
}
