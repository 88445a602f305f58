// Package testbed runs real coordinators, and the links to them, for tests.
package testbed

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

// Root is the repository's folder.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..", "..")
}

// Coordinator is an `oncecache serve` process.
type Coordinator struct {
	URL     string
	Process *os.Process
	stdin   io.Closer
}

// endWithStdin makes the coordinator end with the test process, also after a panic, when no cleanup runs.
const endWithStdin = `--import=data:text/javascript,process.stdin.on("end",()=>process.exit()).resume()`

// Start runs a coordinator on a free port. The caller stops it.
func Start(flags ...string) (*Coordinator, error) {
	binary := filepath.Join(Root(), "dist", "services", "cli", "main.js")
	command := exec.Command("node", append([]string{endWithStdin, binary, "serve", "--listen", "127.0.0.1:0", "--log-level", "error"}, flags...)...)
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "ONCECACHE_") })
	command.Stderr = os.Stderr
	stdin, err := command.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := command.StdoutPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		return nil, err
	}
	coordinator := &Coordinator{Process: command.Process, stdin: stdin}
	line, _ := bufio.NewReader(stdout).ReadString('\n')
	url, ready := strings.CutPrefix(strings.TrimSpace(line), "listening on ")
	if !ready {
		coordinator.Stop()
		return nil, fmt.Errorf("the coordinator did not start: has `npm run setup` been run in %s?", Root())
	}
	coordinator.URL = url
	return coordinator, nil
}

// Stop kills the coordinator, if it is still running.
func (c *Coordinator) Stop() {
	_ = c.Process.Kill()
	_, _ = c.Process.Wait()
	_ = c.stdin.Close()
}

// Serve runs a coordinator with the keys of a configuration file until the test ends.
func Serve(t testing.TB, config map[string]any) *Coordinator {
	t.Helper()
	text, err := json.Marshal(config)
	if err != nil {
		t.Fatal(err)
	}
	coordinator, err := Start("--config", WriteFile(t, "oncecache.json", text))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(coordinator.Stop)
	return coordinator
}

// WriteFile returns the path of a new file that lasts until the test ends.
func WriteFile(t testing.TB, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Eventually waits for a condition, long enough for a busy machine.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never happened that %s", what)
		}
	}
}
