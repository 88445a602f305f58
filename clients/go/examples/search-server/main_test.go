package main

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	oncecache "github.com/oncecache/oncecache/clients/go"
	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

// start runs a server over this text until the test ends, and returns its URL.
func start(t *testing.T, coordinatorURL, text string) string {
	t.Helper()
	path := testbed.WriteFile(t, "corpus.txt", []byte(text))
	output, stdout := io.Pipe()
	var running sync.WaitGroup
	running.Go(func() {
		defer stdout.Close()
		if err := run(t.Context(), path, "127.0.0.1:0", coordinatorURL, stdout); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(running.Wait)
	line, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		t.Fatal("the server did not start")
	}
	return strings.TrimSpace(strings.TrimPrefix(line, "listening on "))
}

func get(t *testing.T, url string) (status int, body string) {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(url)
	if err != nil {
		t.Error(err)
		return 0, ""
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, strings.TrimSpace(string(text))
}

func expect(t *testing.T, url string, wantStatus int, wantBody string) {
	t.Helper()
	if status, body := get(t, url); status != wantStatus || !strings.Contains(body, wantBody) {
		t.Errorf("%s gave %d %s, want %d %s", url, status, body, wantStatus, wantBody)
	}
}

func stats(t *testing.T, server string) (stats oncecache.Stats) {
	_, body := get(t, server+"/stats")
	if err := json.Unmarshal([]byte(body), &stats); err != nil {
		t.Fatal(err)
	}
	return stats
}

func TestAFleetComputesEachSearchOnce(t *testing.T) {
	const text = "\ufeffGATTACA\r\nCCC\r\nTTAC"
	const found = `[{"line":1,"text":"GATTACA"},{"line":3,"text":"TTAC"}]`
	coordinator := testbed.Serve(t, map[string]any{})
	a, b, newer := start(t, coordinator.URL, text), start(t, coordinator.URL, text), start(t, coordinator.URL, "TTA\n")
	testbed.Eventually(t, "the servers connected", func() bool {
		return stats(t, a).Connected && stats(t, b).Connected && stats(t, newer).Connected
	})

	var users sync.WaitGroup
	for range 5 {
		users.Go(func() { expect(t, a+"/search?q=TTA", 200, found) })
		users.Go(func() { expect(t, b+"/search?limit=100&q=TTA&unrelated=1", 200, found) })
	}
	users.Wait()
	if computed := stats(t, a).Computed + stats(t, b).Computed; computed != 1 {
		t.Errorf("the search was computed %d times", computed)
	}
	expect(t, a+"/search?q=TTA&limit=1", 200, `[{"line":1,"text":"GATTACA"}]`)
	expect(t, newer+"/search?q=TTA", 200, `[{"line":1,"text":"TTA"}]`)

	for parameters, mention := range map[string]string{
		"": "q must have", "q=(": "missing closing )", "q=%ff": "UTF-8", "q=A&limit=0": "limit must", "q=A&limit=x": "limit must",
	} {
		expect(t, a+"/search?"+parameters, 400, mention)
	}

	coordinator.Stop()
	expect(t, b+"/search?q=CCC", 200, `[{"line":2,"text":"CCC"}]`)
}
