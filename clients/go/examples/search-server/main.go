// Command search-server searches the lines of a text file over HTTP. Any number of these servers that share a
// coordinator compute each search once.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	oncecache "github.com/oncecache/oncecache/clients/go"
)

const shutdownTimeout = 10 * time.Second

func main() {
	listen := flag.String("listen", "127.0.0.1:5555", "the address to serve; port 0 picks a free one")
	url := flag.String("url", "", "the coordinator (default $ONCECACHE_URL, else http://127.0.0.1:7777)")
	flag.Parse()
	log.SetFlags(0)
	if flag.NArg() != 1 {
		log.Fatal("usage: search-server [-listen HOST:PORT] [-url URL] FILE")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := run(ctx, flag.Arg(0), *listen, *url, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

// run serves until ctx ends.
func run(ctx context.Context, path, listen, url string, stdout io.Writer) error {
	corpus, err := readCorpus(path)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	cache, err := oncecache.Connect(oncecache.Config{URL: url})
	if err != nil {
		return err
	}

	server := &http.Server{Handler: routes(cache, corpus), ReadHeaderTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	fmt.Fprintf(stdout, "listening on http://%s\n", listener.Addr())
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	closing, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	return errors.Join(err, server.Shutdown(closing), cache.Close(closing))
}
