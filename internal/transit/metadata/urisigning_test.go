package metadata

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

func keyFile(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "east.jwks")
	testassert.Must(t, os.WriteFile(path, []byte(`{"keys":[{"kty":"oct","alg":"HS256","kid":"1","k":"`+strings.Repeat("A", 43)+`"}]}`), 0o600))
	return path
}

// RFC 9246, section 4.4.
func TestMetadataDescribesTheTokensThatTheDownstreamWillSee(t *testing.T) {
	t.Parallel()
	theirs := tt.Generic("MI.UriSigning", `{"enforce":true,"issuers":["studio"],"jwt-header":"e30"}`)
	_, f := relayed(t, ", signing: {keys: "+keyFile(t)+", attribute: sig}", map[string]string{}, theirs)
	testassert.Says(t, "the metadata", f.endCDN(ownIndex)("https://w.test/a"), `{"enforce":true,"issuers":["AS64500:0"],"package-attribute":"sig"}`)
}

func TestUriSigningDescribesTcdnsTokensWhereverItGuardsDelivery(t *testing.T) {
	t.Parallel()
	const theirs = `{"auth-type":"MI.UriSigning","auth-value":{"issuers":["studio"],"package-attribute":"usp"}}`
	const ours = `"issuers":["AS64500:0"],"package-attribute":"URISigningPackage"`
	for metadata, want := range map[string]string{
		tt.Generic("MI.DeliveryAuthorization", `{"delivery-auth-methods":[`+theirs+`]}`):           ours,
		tt.Generic("MI.DeliveryAuthorization", `{"delivery-auth-methods":[`+tt.Href("/auth")+`]}`): ours,
		tt.Generic("MI.Auth", theirs): ours,
		tt.Generic("Vendor.X", `{"metadata":[`+tt.Generic("MI.UriSigning", `{"issuers":["studio"]}`)+`]}`):                                   ours,
		tt.Generic("MI.SourceMetadata", `{"sources":[{"endpoints":["o.test"],"protocol":"https/1.1","acquisition-auth":{"href":"/auth"}}]}`): theirs,
	} {
		got, _ := relayed(t, ", signing: "+keyFile(t), map[string]string{"/auth": theirs}, metadata)
		testassert.Says(t, metadata, got, want)
	}
}
