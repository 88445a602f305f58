package exchange

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

// http2WindowBytes lets a whole chunk window, and the calls behind it, travel without waiting for HTTP/2.
const http2WindowBytes = 2 * chunkWindowBytes

// Address is where a coordinator listens.
type Address struct {
	url      string
	hostPort string
	// Secure is true for https.
	Secure bool
}

// ParseAddress reads an http or https URL. Its errors leave the URL out, since a mistaken one may hold a secret.
func ParseAddress(text string) (Address, error) {
	parsed, err := url.Parse(strings.TrimSpace(text))
	if err != nil || parsed.Hostname() == "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return Address{}, errors.New("must look like http://127.0.0.1:7777 or https://cache.example.com")
	}
	if parsed.User != nil || strings.Trim(parsed.Path, "/") != "" || parsed.RawQuery != "" {
		return Address{}, errors.New("must have no user, path or query")
	}
	if port, err := strconv.ParseUint(parsed.Port(), 10, 16); parsed.Port() != "" && (err != nil || port == 0) {
		return Address{}, errors.New("must have a port from 1 to 65535")
	}
	secure, defaultPort := parsed.Scheme == "https", "80"
	if secure {
		defaultPort = "443"
	}
	hostPort := net.JoinHostPort(parsed.Hostname(), cmp.Or(parsed.Port(), defaultPort))
	return Address{url: parsed.Scheme + "://" + parsed.Host, hostPort: hostPort, Secure: secure}, nil
}

// dial makes a connection for one stream. Sharing one between streams would put grpc-go's own back-off, and a socket
// that has gone silent, in the way of every reconnection.
func (a Address) dial(settings *tls.Config) (*grpc.ClientConn, error) {
	security := insecure.NewCredentials()
	if a.Secure {
		security = credentials.NewTLS(settings)
	}
	return grpc.NewClient("passthrough:///"+a.hostPort,
		grpc.WithTransportCredentials(security),
		grpc.WithDisableRetry(),
		grpc.WithDisableServiceConfig(),
		grpc.WithStaticStreamWindowSize(http2WindowBytes),
		grpc.WithStaticConnWindowSize(http2WindowBytes),
	)
}
