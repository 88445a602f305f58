package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
)

// startServer runs a command until stop is called, and returns the match of the line that says it is ready.
func startServer(ctx context.Context, ready *regexp.Regexp, name string, args ...string) (match []string, stop func(), err error) {
	command := exec.CommandContext(ctx, name, args...)
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "ONCECACHE_") })
	command.Stderr = os.Stderr
	stdout, err := command.StdoutPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		return nil, nil, err
	}
	stop = func() {
		_ = command.Process.Kill()
		_ = command.Wait()
	}
	var lastLine string
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		lastLine = lines.Text()
		if match = ready.FindStringSubmatch(lastLine); match != nil {
			go io.Copy(io.Discard, stdout)
			return match, stop, nil
		}
	}
	stop()
	return nil, nil, fmt.Errorf("%s ended before it was ready: %s", name, lastLine)
}

func startRedis(ctx context.Context) (address string, stop func(), err error) {
	// Redis takes port 0 to mean no TCP at all, so a free port has to be found for it.
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	address = probe.Addr().String()
	probe.Close()
	host, port, _ := net.SplitHostPort(address)
	_, stop, err = startServer(ctx, regexp.MustCompile("Ready to accept connections"),
		"redis-server", "--bind", host, "--port", port, "--save", "", "--appendonly", "no")
	return address, stop, err
}

func startCoordinator(ctx context.Context) (url string, stop func(), err error) {
	match, stop, err := startServer(ctx, regexp.MustCompile(`^listening on (\S+)`),
		"node", "../../dist/services/cli/main.js", "serve", "--listen", "127.0.0.1:0", "--log-level", "error")
	if err != nil {
		return "", nil, fmt.Errorf("%w\nRun `npm run setup`, and start this from bench/go", err)
	}
	return match[1], stop, nil
}
