package oncecache

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

// selfSigned makes a certificate for 127.0.0.1 that is its own authority.
func selfSigned(name string) (certPEM, keyPEM []byte) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             time.Now().Add(-time.Hour),
		NotAfter:              time.Now().Add(time.Hour),
		IPAddresses:           []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA:                  true,
		BasicConstraintsValid: true,
	}
	certificate := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})
}

func TestMutualTLS(t *testing.T) {
	serverCert, serverKey := selfSigned("coordinator")
	clientCert, clientKey := selfSigned("client")
	url := testbed.Serve(t, map[string]any{
		"tlsCert":     testbed.WriteFile(t, "cert.pem", serverCert),
		"tlsKey":      testbed.WriteFile(t, "key.pem", serverKey),
		"tlsClientCa": testbed.WriteFile(t, "ca.pem", clientCert),
	}).URL
	roots, identity := x509.NewCertPool(), []tls.Certificate{must(tls.X509KeyPair(clientCert, clientKey))}
	roots.AppendCertsFromPEM(serverCert)

	client := connect(t, Config{URL: url, TLS: &tls.Config{RootCAs: roots, Certificates: identity}})
	equal(t, must(client.Set(t.Context(), "k", "v")), true)

	anonymous := open(t, Config{URL: url, TLS: &tls.Config{RootCAs: roots}, Timeout: defaultTimeout})
	distrustful := open(t, Config{URL: url, TLS: &tls.Config{Certificates: identity}, Timeout: defaultTimeout})
	is(t, errorOf(anonymous.GetFingerprint(t.Context(), "s")), ErrUnavailable)
	testbed.Eventually(t, "the error named the certificate", func() bool {
		err := errorOf(distrustful.GetFingerprint(t.Context(), "s"))
		is(t, err, ErrUnavailable)
		return strings.Contains(err.Error(), "certificate")
	})
}

func TestTokens(t *testing.T) {
	ctx, writerFile := t.Context(), testbed.WriteFile(t, "writer", []byte("the-writers-token"))
	coordinator := testbed.Serve(t, map[string]any{"stalenessBound": "10m", "principals": map[string]any{
		"writer": map[string]any{"tokenFile": writerFile, "namespace": "search"},
		"reader": map[string]any{
			"tokenFile": testbed.WriteFile(t, "reader", []byte("the-readers-token")),
			"namespace": "search", "allow": []string{"read"},
		},
	}})
	as := func(token string) *Client {
		return open(t, Config{URL: coordinator.URL, Namespace: "search", Token: token})
	}

	writer, reader := as("the-writers-token\n"), as("the-readers-token")
	must(GetOrCompute(ctx, writer, "k", returns("v")))
	equal(t, must(GetOrCompute(ctx, reader, "k", returns("computed again"))), "v")
	equal(t, must(GetOrCompute(ctx, reader, "missing", returns("own"))), "own")
	equal(t, reader.Stats().Bypassed, 1)
	is(t, errorOf(reader.Set(ctx, "k", "changed")), ErrPermissionDenied)

	for _, stranger := range []*Client{as(""), as("a-wrong-token")} {
		is(t, errorOf(GetOrCompute(ctx, stranger, "k", returns("v"))), ErrUnauthenticated)
		for _, err := range stranger.Watch(ctx, "") {
			is(t, err, ErrUnauthenticated)
		}
	}
	trespasser := open(t, Config{URL: coordinator.URL, Namespace: "other", Token: "the-readers-token"})
	is(t, errorOf(GetOrCompute(ctx, trespasser, "k", returns("v"))), ErrPermissionDenied)

	equal(t, writer.Stats().MirrorEntries, 1)
	is(t, os.WriteFile(writerFile, []byte("the-writers-next-token"), 0o600), nil)
	is(t, coordinator.Process.Signal(syscall.SIGHUP), nil)
	testbed.Eventually(t, "the token was revoked", func() bool { return !writer.Stats().Connected })
	is(t, errorOf(GetOrCompute(ctx, writer, "k", returns("v"))), ErrUnauthenticated)
}
