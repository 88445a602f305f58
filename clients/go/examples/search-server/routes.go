package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"regexp"
	"strconv"
	"time"

	oncecache "github.com/oncecache/oncecache/clients/go"
)

const (
	maxPatternBytes = 1000
	maxLimit        = 1000
)

// query is everything that a result depends on, after defaults. With the corpus in it, a server that has another
// version of the file never gets this one's results.
type query struct {
	Corpus  string `json:"corpus"`
	Pattern string `json:"pattern"`
	Limit   int    `json:"limit"`
}

func routes(cache *oncecache.Client, corpus *corpus) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /stats", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, cache.Stats()) })
	mux.HandleFunc("GET /search", func(w http.ResponseWriter, r *http.Request) {
		pattern, limit, err := parseSearch(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		key, err := oncecache.KeyOf(query{corpus.hash, pattern.String(), limit})
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		// If the user hangs up, the search goes on and its result is kept for the retry.
		matches, err := oncecache.GetOrCompute(r.Context(), cache, key, func(ctx context.Context) ([]match, error) {
			return corpus.search(ctx, pattern, limit)
		}, oncecache.TTL(time.Hour))
		if err == nil {
			writeJSON(w, matches)
		} else if r.Context().Err() == nil {
			log.Print(err)
			http.Error(w, "the search failed", http.StatusInternalServerError)
		}
	})
	return mux
}

func parseSearch(r *http.Request) (*regexp.Regexp, int, error) {
	text := r.FormValue("q")
	if text == "" || len(text) > maxPatternBytes {
		return nil, 0, fmt.Errorf("q must have 1 to %d bytes", maxPatternBytes)
	}
	limit, err := strconv.Atoi(cmp.Or(r.FormValue("limit"), "100"))
	if err != nil || limit < 1 || limit > maxLimit {
		return nil, 0, fmt.Errorf("limit must be from 1 to %d", maxLimit)
	}
	pattern, err := regexp.Compile(text)
	return pattern, limit, err
}

func writeJSON(w http.ResponseWriter, value any) {
	w.Header().Set("Content-Type", "application/json")
	// This fails only if the user has gone.
	_ = json.NewEncoder(w).Encode(value)
}
