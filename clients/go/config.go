package oncecache

import (
	"cmp"
	"crypto/tls"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/oncecache/oncecache/clients/go/internal/exchange"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

const (
	defaultURL            = "http://127.0.0.1:7777"
	defaultMirrorMaxBytes = 256_000_000
	defaultTimeout        = 900 * time.Millisecond
)

// Config describes a client. Its zero value is valid.
type Config struct {
	// URL names one coordinator, or several that share a Redis, separated by commas.
	// Default: $ONCECACHE_URL, else http://127.0.0.1:7777.
	URL string
	// Namespace defaults to $ONCECACHE_NAMESPACE, else the principal's own, else "default".
	Namespace string
	// Token defaults to $ONCECACHE_TOKEN.
	Token string
	// TLS is for https URLs. Default: the system's roots, and no client certificate.
	TLS *tls.Config
	// Codec is how values become bytes. Default: JSON.
	Codec Codec
	// MirrorMaxBytes bounds the in-process copy, counted in encoded values, keys and tags. Default: 256 MB.
	MirrorMaxBytes int64
	// DisableMirror sends every read to the coordinator.
	DisableMirror bool
	// ServeStaleOffline lets the mirror answer past its staleness bound while there is no coordinator.
	ServeStaleOffline bool
	// Timeout is how long a silent coordinator may delay a call. Default: 900 ms.
	Timeout time.Duration
	// OnEvent is called for one event at a time, in order, on a goroutine of its own. While it is 1,024 events behind,
	// new ones are dropped. Close waits for it, so it must not wait for Close.
	OnEvent func(Event)
}

// settings checks the configuration and fills in its defaults.
func (config Config) settings() (exchange.Settings, error) {
	settings := exchange.Settings{
		Namespace: cmp.Or(config.Namespace, os.Getenv("ONCECACHE_NAMESPACE")),
		// A token read from a file usually ends in a newline.
		Token:   strings.TrimSpace(cmp.Or(config.Token, os.Getenv("ONCECACHE_TOKEN"))),
		TLS:     config.TLS.Clone(),
		Timeout: cmp.Or(config.Timeout, defaultTimeout),
	}
	for url := range strings.SplitSeq(cmp.Or(config.URL, os.Getenv("ONCECACHE_URL"), defaultURL), ",") {
		address, err := exchange.ParseAddress(url)
		if err != nil {
			return settings, invalid("URL %v", err)
		}
		if config.TLS != nil && !address.Secure {
			return settings, invalid("TLS needs an https URL")
		}
		settings.Addresses = append(settings.Addresses, address)
	}
	switch {
	case !utf8.ValidString(settings.Namespace):
		return settings, invalid("Namespace is not valid UTF-8")
	case strings.ContainsFunc(settings.Token, func(char rune) bool { return char < ' ' || char > '~' }):
		return settings, invalid("Token must be printable ASCII")
	case config.Codec < JSON || config.Codec > Bytes:
		return settings, invalid("Codec must be JSON, Text or Bytes")
	case config.MirrorMaxBytes < 0:
		return settings, invalid("MirrorMaxBytes must not be negative: got %d", config.MirrorMaxBytes)
	case config.Timeout < 0:
		return settings, invalid("Timeout must not be negative: got %s", config.Timeout)
	}
	if !config.DisableMirror {
		settings.Mirror = mirror.New(cmp.Or(config.MirrorMaxBytes, defaultMirrorMaxBytes))
	}
	return settings, nil
}
