package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"regexp"
	"strings"
)

type corpus struct {
	lines []string
	// hash tells this version of the file from any other.
	hash string
}

type match struct {
	Line int    `json:"line"`
	Text string `json:"text"`
}

func readCorpus(path string) (*corpus, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	read := &corpus{hash: fmt.Sprintf("%x", sha256.Sum256(content))}
	for line := range strings.Lines(strings.TrimPrefix(string(content), "\ufeff")) {
		read.lines = append(read.lines, strings.TrimRight(line, "\r\n"))
	}
	return read, nil
}

// search stands for the expensive work.
func (c *corpus) search(ctx context.Context, pattern *regexp.Regexp, limit int) ([]match, error) {
	matches := []match{}
	for i := 0; i < len(c.lines) && len(matches) < limit && ctx.Err() == nil; i++ {
		if pattern.MatchString(c.lines[i]) {
			matches = append(matches, match{i + 1, c.lines[i]})
		}
	}
	return matches, ctx.Err()
}
