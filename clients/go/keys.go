package oncecache

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/oncecache/oncecache/clients/go/internal/canonical"
)

// KeyOf returns the SHA-256 hex of the RFC 8785 form of the value's JSON, as the clients in other languages do.
//
// It refuses a value that could share its key with another: one that holds NaN, a function, invalid UTF-8, a number
// from 2^53 that would be written as an integer, or an unexported field that is not tagged json:"-".
func KeyOf(value any) (string, error) {
	text, err := canonical.Marshal(value)
	if err != nil {
		return "", invalid("the value cannot be hashed: %w", err)
	}
	return hash(text), nil
}

// FingerprintOf hashes items without regard to their order: it is the SHA-256 hex of their keys, sorted and joined
// by "|".
func FingerprintOf[T any](items []T) (string, error) {
	keys := make([]string, len(items))
	for i, item := range items {
		key, err := KeyOf(item)
		if err != nil {
			return "", err
		}
		keys[i] = key
	}
	return combine(keys), nil
}

// FingerprintOfTools is [FingerprintOf] for the tools array of an MCP tools/list result, given as a slice or as a
// json.RawMessage. Each tool must be an object with a string name.
//
// A tool's _meta, its null members and an empty description do not count, and numbers from 2^53 are read as doubles.
// A struct counts as the JSON it writes: to match another language, pass the JSON as it was received.
func FingerprintOfTools(tools any) (string, error) {
	texts, err := canonical.MarshalTools(tools)
	if err != nil {
		return "", invalid("the tools cannot be hashed: %w", err)
	}
	keys := make([]string, len(texts))
	for i, text := range texts {
		keys[i] = hash(text)
	}
	return combine(keys), nil
}

func combine(keys []string) string {
	slices.Sort(keys)
	return hash([]byte(strings.Join(keys, "|")))
}

func hash(text []byte) string {
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:])
}
