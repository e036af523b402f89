//go:build linux

package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"syscall"
	"testing"
	"time"
)

// writeCertificate makes a self-signed certificate, with its key in the same file.
func (s *site) writeCertificate(file, name string) {
	key, keyErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name + ".example.org"},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err = errors.Join(keyErr, certErr, err); err != nil {
		s.t.Fatal(err)
	}
	s.write(file, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))+
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
}

func TestTLSWithClientCertificates(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for _, name := range []string{"server", "manager", "stranger"} {
		s.writeCertificate(name+".pem", name)
	}
	s.write("trusted.pem", s.read("manager.pem"))
	ann := s.user("ann")
	ann.configure("  tls_cert_file: server.pem\n  tls_key_file: server.pem\n  client_ca_file: trusted.pem", ann.offnet(s.user("bob"))).run()

	s.mcptt("alert -c ann.yaml --cert-file manager.pem").exits(0)
	ann.log.Await(t, `by="admin (CN=manager) at `)
	s.mcptt("status -c ann.yaml").exits(1, "no answer")
	s.mcptt("status -c ann.yaml --cert-file stranger.pem").exits(1, "no answer")
	s.mcptt("status -c ann.yaml --cert-file manager.pem --ca-file stranger.pem").exits(1, "x509")
	s.mcptt("status --token-file ann/token --api " + ann.api()).exits(1)
	s.write("wrong", "wrong\n")
	s.mcptt("status -c ann.yaml --cert-file manager.pem --token-file wrong").exits(1, "not one of this client's")

	s.writeCertificate("server.pem", "renewed")
	s.write("trusted.pem", s.read("stranger.pem"))
	ann.signal(syscall.SIGHUP).log.Await(t, "failed=0")
	s.mcptt("status -c ann.yaml --cert-file manager.pem").exits(1, "no answer")
	s.mcptt("status -c ann.yaml --cert-file stranger.pem").exits(0)

	s.write("trusted.pem", "half written")
	ann.signal(syscall.SIGHUP).log.Await(t, "the old certificates stay in force")
	s.mcptt("status -c ann.yaml --cert-file stranger.pem").exits(0)
	s.mcptt("status -c ann.yaml").exits(1, "no answer")
}
