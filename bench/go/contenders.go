package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	oncecache "github.com/oncecache/oncecache/clients/go"
)

const keyCount = 1000

var errWrongValue = errors.New("a read gave another value than was stored")

// contender is one way to read a key.
type contender struct {
	name string
	keys []string
	read func(key string) error
	// mirrorHits is nil for Redis.
	mirrorHits func() uint64
	roundsNs   []float64
}

// measure reads every key again and again, and returns the nanoseconds that one read took.
func (c *contender) measure(length time.Duration) (float64, error) {
	var reads, hitsBefore uint64
	if c.mirrorHits != nil {
		hitsBefore = c.mirrorHits()
	}
	startedAt := time.Now()
	for ; time.Since(startedAt) < length; reads += keyCount {
		for _, key := range c.keys {
			if err := c.read(key); err != nil {
				return 0, err
			}
		}
	}
	elapsed := time.Since(startedAt)
	if c.mirrorHits != nil && c.mirrorHits()-hitsBefore != reads {
		return 0, errors.New("not every read was a mirror hit")
	}
	return float64(elapsed) / float64(reads), nil
}

type match struct {
	Label string  `json:"label"`
	Score float64 `json:"score"`
	Kmers int     `json:"kmers"`
}

// prepare stores the values, and returns Redis first. Redis is not charged for decoding: it only fetches the bytes.
func prepare(ctx context.Context, redisAddress, url string) (contenders []*contender, closeClients func(), err error) {
	keys := make([]string, keyCount)
	for i := range keys {
		keys[i] = fmt.Sprintf("%064x", i)
	}
	text := strings.Repeat("ACGT", 256)
	matches := make([]match, 18)
	for i := range matches {
		matches[i] = match{fmt.Sprintf("ENST%011d.1", i), 0.875, 1000 + i}
	}

	peer := redis.NewClient(&redis.Options{Addr: redisAddress})
	var caches []*oncecache.Client
	closeClients = func() {
		peer.Close()
		for _, cache := range caches {
			cache.Close(ctx)
		}
	}
	for _, key := range keys {
		if err := peer.Set(ctx, key, text, time.Hour).Err(); err != nil {
			return nil, closeClients, err
		}
	}
	for _, codec := range []oncecache.Codec{oncecache.Text, oncecache.Bytes, oncecache.JSON} {
		config := oncecache.Config{URL: url, Namespace: fmt.Sprint("bench-", codec), Codec: codec, Timeout: 10 * time.Second}
		cache, err := oncecache.Connect(config)
		if err != nil {
			return nil, closeClients, err
		}
		caches = append(caches, cache)
	}

	contenders = []*contender{
		{name: "go-redis GET", keys: keys, read: func(key string) error {
			value, err := peer.Get(ctx, key).Result()
			if err == nil && len(value) != len(text) {
				return errWrongValue
			}
			return err
		}},
		mirrored(ctx, "mirror hit, text", caches[0], keys, text, func(value string) int { return len(value) }),
		mirrored(ctx, "mirror hit, bytes", caches[1], keys, []byte(text), func(value []byte) int { return len(value) }),
		mirrored(ctx, "mirror hit, JSON structs", caches[2], keys, matches, func(value []match) int { return len(value) }),
	}
	for _, c := range contenders {
		for _, key := range keys {
			if err := c.read(key); err != nil {
				return nil, closeClients, err
			}
		}
	}
	return contenders, closeClients, nil
}

func mirrored[T any](
	ctx context.Context, name string, cache *oncecache.Client, keys []string, value T, size func(T) int,
) *contender {
	compute := func(context.Context) (T, error) { return value, nil }
	read := func(key string) error {
		got, err := oncecache.GetOrCompute(ctx, cache, key, compute, oncecache.TTL(time.Hour))
		if err == nil && size(got) != size(value) {
			return errWrongValue
		}
		return err
	}
	return &contender{name: name, keys: keys, read: read, mirrorHits: func() uint64 { return cache.Stats().MirrorHits }}
}
