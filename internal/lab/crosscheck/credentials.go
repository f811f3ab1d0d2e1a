package crosscheck

import (
	"crypto/x509"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// checkCredential finds the upstream that the next node takes the sender for, as its server would, and wants that to be the sender.
func (n *Network) checkCredential(l *Link) {
	from, to := l.From, l.To
	key, holder := l.credential()
	meant := slices.IndexFunc(to.Upstreams, func(u config.Upstream) bool { return samePID(u.PID, from.PID) })
	remedy := "it has no upstream with this node's PID, " + string(from.PID)
	if meant >= 0 {
		remedy = "see the upstream at " + to.source.Where(upstreamKey(meant)+".token")
	}
	switch {
	case holder < 0:
		n.fail(from, key, "%s %s, which would answer 401; %s", l.refusal(), to.File, remedy)
		return
	case samePID(to.Upstreams[holder].PID, from.PID):
	case meant >= 0:
		n.fail(from, key, "makes %s take this node for its upstream %s, and not for %s; %s", to.File, to.Upstreams[holder].Name, to.Upstreams[meant].Name, remedy)
	default:
		n.fail(to, upstreamKey(holder)+".pid", "is %s, but the node that has this upstream's credential, at %s, has the PID %s", to.Upstreams[holder].PID, from.source.Where(key), from.PID)
	}
	l.As = holder
	if as := to.Upstreams[holder]; as.Dialect != "" && l.Dialect == cdni.V1 {
		n.fail(to, upstreamKey(holder)+".dialect", "is %s, but %s sends v1; remove it", as.Dialect, from.source.Where(l.key+".kind"))
	}
	if l.OAuth.TokenURL != "" || l.Token != "" && l.holderOfToken(to) < 0 {
		n.warn(from, key, "the JWT that %s is sent is not checked; tcdn check --probe tries it", to.File)
	}
}

// credential returns the key of what the sender presents, and the index of the upstream that has it, or -1.
func (l *Link) credential() (key string, holder int) {
	upstreams := l.To.Upstreams
	switch jwt := signing.ParseBearer(string(l.Token)); {
	case l.OAuth.TokenURL != "": // Its token is not known without a request.
		return l.key + ".oauth", slices.IndexFunc(upstreams, func(u config.Upstream) bool { return u.JWT.Keys != "" && samePID(u.PID, l.From.PID) })
	case jwt != nil && l.holderOfToken(l.To) < 0:
		return l.key + ".token", slices.IndexFunc(upstreams, func(u config.Upstream) bool {
			return slices.Contains(u.JWT.Issuers, jwt.Issuer) && (u.JWT.Subjects == nil || slices.Contains(u.JWT.Subjects, jwt.Subject))
		})
	case l.Token != "":
		return l.key + ".token", l.holderOfToken(l.To)
	case l.TLS.Certificate != nil && l.To.TLS.ClientCAs != nil:
		return l.key + ".tls.cert", l.holderOfCertificate()
	}
	return l.key + ".token", slices.IndexFunc(upstreams, func(u config.Upstream) bool { return u.Tokens == nil && u.JWT.Keys == "" && u.CertName == "" })
}

// refusal says what is wrong with a credential that no upstream has. The name of the next node's file follows it.
func (l *Link) refusal() string {
	switch {
	case l.OAuth.TokenURL != "":
		return "needs an upstream with this node's PID and a jwt in"
	case l.Token != "":
		return "is not the token of any upstream of"
	case l.TLS.Certificate != nil && l.To.TLS.ClientCAs != nil:
		return "is not signed by the client-ca, or has the cert-name of no upstream, of"
	}
	return "is missing, and every upstream needs a credential at"
}

func (l *Link) holderOfToken(at *Node) int {
	if i, known := at.byToken[l.Token]; known {
		return i
	}
	return -1
}

func (l *Link) holderOfCertificate() int {
	leaf, chain := l.TLS.Certificate.Leaf, x509.NewCertPool()
	for _, encoded := range l.TLS.Certificate.Certificate[1:] {
		if issuer, err := x509.ParseCertificate(encoded); err == nil {
			chain.AddCert(issuer)
		}
	}
	if _, err := leaf.Verify(x509.VerifyOptions{Roots: l.To.TLS.ClientCAs, Intermediates: chain, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}); err != nil {
		return -1
	}
	names := append([]string{leaf.Subject.CommonName}, leaf.DNSNames...)
	for _, uri := range leaf.URIs {
		names = append(names, uri.String())
	}
	return slices.IndexFunc(l.To.Upstreams, func(u config.Upstream) bool {
		return u.CertName != "" && slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, u.CertName) })
	})
}
