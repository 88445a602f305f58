package testbed

import (
	"bytes"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
)

// Link is a TCP relay to a coordinator that a test can cut, or make hold back what the coordinator sends.
type Link struct {
	URL string

	mu      sync.Mutex
	cut     bool
	holding bool
	// held has an entry for each client's connection.
	held map[net.Conn][]byte
}

// LinkTo relays to an http URL until the test ends.
func LinkTo(t testing.TB, url string) *Link {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	link := &Link{URL: "http://" + listener.Addr().String(), held: map[net.Conn][]byte{}}
	var relays sync.WaitGroup
	relays.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			relays.Go(func() { link.relay(near, strings.TrimPrefix(url, "http://")) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		link.Cut()
		relays.Wait()
	})
	return link
}

func (l *Link) relay(near net.Conn, address string) {
	defer near.Close()
	l.mu.Lock()
	cut := l.cut
	l.held[near] = nil
	l.mu.Unlock()
	if cut {
		return
	}
	far, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	var upward sync.WaitGroup
	upward.Go(func() {
		_, _ = io.Copy(far, near)
		far.Close()
	})
	buffer := make([]byte, 64<<10)
	for size, err := far.Read(buffer); err == nil; size, err = far.Read(buffer) {
		l.mu.Lock()
		if l.holding {
			l.held[near] = append(l.held[near], buffer[:size]...)
		} else {
			_, _ = near.Write(buffer[:size])
		}
		l.mu.Unlock()
	}
	near.Close()
	upward.Wait()
}

// Cut breaks every connection and refuses new ones.
func (l *Link) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cut = true
	for near := range l.held {
		near.Close()
	}
}

// Hold keeps back whatever the coordinator sends. What the client sends still arrives.
func (l *Link) Hold() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.holding = true
}

// Holds reports whether the coordinator has sent this text since Hold.
func (l *Link) Holds(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, held := range l.held {
		if bytes.Contains(held, []byte(text)) {
			return true
		}
	}
	return false
}

// Restore undoes Cut and Hold.
func (l *Link) Restore() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cut, l.holding = false, false
	for near, held := range l.held {
		_, _ = near.Write(held)
		l.held[near] = nil
	}
}
