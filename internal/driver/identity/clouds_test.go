package identity_test

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/identity/identitytest"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/node"
)

func TestMain(m *testing.M) {
	if err := identitytest.Isolate(); err != nil {
		panic(err)
	}
	m.Run()
}

// issuer stands in for every service that issues credentials. It gives the fakes' own to a request that has proof in it.
type issuer struct {
	*httptest.Server
	proof        string
	asked, given atomic.Int32
}

func (i *issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	i.asked.Add(1)
	_ = r.ParseForm() // A request with no form has its proof elsewhere.
	expires, body := time.Now().Add(2*time.Hour).UTC().Format(time.RFC3339), ""
	w.Header().Set("Content-Type", "application/json")
	switch path, action := r.URL.Path, r.Form.Get("Action"); {
	case strings.HasSuffix(path, "/openid-configuration"):
		body = fmt.Sprintf(`{"token_endpoint":"%[1]s/oauth2/v2.0/token","authorization_endpoint":"%[1]s/authorize","issuer":"%[1]s/v2.0"}`, i.URL+"/t1")
	case path == "/latest/api/token":
		w.Header().Set("X-Aws-Ec2-Metadata-Token-Ttl-Seconds", "300")
		body = "session"
	case strings.HasSuffix(path, "/security-credentials/"), strings.HasSuffix(path, "/project-id"):
		body = "name"
	case !strings.Contains(fmt.Sprint(r.Form, r.Header), i.proof):
		w.WriteHeader(http.StatusBadRequest)
		body = fmt.Sprintf(`{"error":"invalid_client","error_description":"not %s"}`, r.Form.Get("client_secret"))
	case action != "":
		i.given.Add(1)
		body = fmt.Sprintf("<%[1]sResponse><%[1]sResult><Credentials><AccessKeyId>AKID</AccessKeyId><SecretAccessKey>%s</SecretAccessKey>"+
			"<SessionToken>s</SessionToken><Expiration>%s</Expiration></Credentials></%[1]sResult></%[1]sResponse>", action, fake.Secret, expires)
	default:
		i.given.Add(1)
		body = fmt.Sprintf(`{"Code":"Success","AccessKeyId":"AKID","SecretAccessKey":%[1]q,"Token":"s","Expiration":%q,`+
			`"access_token":%[1]q,"token_type":"Bearer","expires_in":7200}`, fake.Secret, expires)
	}
	_, _ = w.Write([]byte(body)) // The probe would say.
}

const (
	aws      = "kind: cloudfront, distribution: D1, hosts: [w.test]"
	cloudCDN = "kind: google-cloud-cdn, project: p1, url-map: m1"
	mediaCDN = "kind: google-media-cdn, project: p1, service: s1"
	azure    = "kind: azure-front-door, subscription: s1, resource-group: g1, profile: p1, endpoint: e1, tls: {ca: ca.pem}"
	role     = "arn:aws:iam::123456789012:role/purger"
)

// source is one way to an identity. In env, URL and HOST are the issuer's, and DIR has the files.
type source struct{ keys, env, proof string }

var sources = map[string]source{
	"AWS environment":     {aws, "AWS_ACCESS_KEY_ID=AKID AWS_SECRET_ACCESS_KEY=" + fake.Secret, ""},
	"AWS profile":         {aws + ", profile: cdn", "AWS_SHARED_CREDENTIALS_FILE=DIR/aws.ini", ""},
	"AWS web identity":    {aws, "AWS_ENDPOINT_URL=URL AWS_WEB_IDENTITY_TOKEN_FILE=DIR/jwt AWS_ROLE_ARN=" + role, "the-pods-token"},
	"AWS profile's role":  {aws + ", profile: role", "AWS_ENDPOINT_URL=URL AWS_SHARED_CREDENTIALS_FILE=DIR/aws.ini", "role/purger"},
	"AWS container":       {aws, "AWS_CONTAINER_CREDENTIALS_FULL_URI=URL/keys AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE=DIR/jwt", "the-pods-token"},
	"AWS instance":        {aws, "AWS_EC2_METADATA_SERVICE_ENDPOINT=URL AWS_EC2_METADATA_DISABLED=false", "[session]"},
	"AWS assumed role":    {aws + `, access-key-id: OTHER, secret-access-key: other, external-id: customer-7, role-arn: "` + role + `"`, "AWS_ENDPOINT_URL=URL", "customer-7"},
	"Google file":         {cloudCDN + ", credentials: google.json", "", "jwt-bearer"},
	"Google default file": {mediaCDN, "GOOGLE_APPLICATION_CREDENTIALS=DIR/google.json", "jwt-bearer"},
	"Google metadata":     {cloudCDN, "GCE_METADATA_HOST=HOST GOOGLE_APPLICATION_CREDENTIALS=", "Metadata-Flavor"},
	"Azure secret":        {azure + ", tenant-id: t1, client-id: c1, client-secret: open-sesame", "AZURE_AUTHORITY_HOST=URL", "open-sesame"},
	"Azure environment":   {azure, "AZURE_AUTHORITY_HOST=URL AZURE_TENANT_ID=t1 AZURE_CLIENT_ID=c1 AZURE_CLIENT_SECRET=open-sesame", "open-sesame"},
	"Azure workload":      {azure + ", tenant-id: t1, client-id: c1", "AZURE_AUTHORITY_HOST=URL AZURE_FEDERATED_TOKEN_FILE=DIR/jwt", "the-pods-token"},
	"Azure workload, by default": {
		azure, "AZURE_AUTHORITY_HOST=URL AZURE_TOKEN_CREDENTIALS=WorkloadIdentityCredential AZURE_FEDERATED_TOKEN_FILE=DIR/jwt AZURE_TENANT_ID=t1 AZURE_CLIENT_ID=c1", "the-pods-token",
	},
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// onLoopback fails a test whose library turns to any other address, before a name is looked up.
func onLoopback(t *testing.T) node.Host {
	return node.Host{Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
		if to, err := netip.ParseAddrPort(address); err != nil || !to.Addr().IsLoopback() {
			t.Errorf("it has dialled %s", address)
			return nil, net.ErrClosed
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}}
}

func writeFiles(t *testing.T, dir string, i *issuer) {
	key, err := rsa.GenerateKey(rand.Reader, 1024)
	must(t, err)
	private := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})
	files := map[string]string{
		"jwt":     "the-pods-token",
		"aws.ini": "[cdn]\naws_access_key_id = AKID\naws_secret_access_key = " + fake.Secret + "\n[role]\nsource_profile = cdn\nrole_arn = " + role,
		// It is as Windows saves it.
		"google.json": fmt.Sprintf("\ufeff{\"type\":\"service_account\",\"client_email\":\"a@p1.test\",\"private_key\":%q,\"token_uri\":%q}\r\n", private, i.URL),
	}
	if i.Certificate() != nil {
		files["ca.pem"] = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: i.Certificate().Raw}))
	}
	for name, content := range files {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
}

func serve(t *testing.T, h http.Handler, secure bool) *httptest.Server {
	s := httptest.NewUnstartedServer(h)
	if t.Cleanup(s.Close); secure {
		s.StartTLS()
	} else {
		s.Start()
	}
	return s
}

// start returns a config with two downstreams that have the same identity.
func (s source) start(t *testing.T) (*config.Config, *issuer) {
	dir, i := t.TempDir(), &issuer{proof: s.proof}
	secure := strings.HasPrefix(s.keys, azure) // Its library takes only HTTPS.
	i.Server = serve(t, i, secure)
	writeFiles(t, dir, i)
	for _, variable := range append(strings.Fields(s.env), "HOME=DIR", "APPDATA=DIR") {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, strings.NewReplacer("URL", i.URL, "HOST", i.Listener.Addr().String(), "DIR", dir).Replace(value))
	}
	kind, _, _ := strings.Cut(strings.TrimPrefix(s.keys, "kind: "), ",")
	vendor := serve(t, fake.New(kind), secure)
	c, problems := kinds.Parse(filepath.Join(dir, "tcdn.yaml"), fmt.Appendf(nil, `{pid: "AS64500:0", upstreams: [{name: u, pid: "AS64496:1", hosts: [w.test]}],
		accounts: [{name: ours, url: %q, %s}], downstreams: [{name: a, account: ours}, {name: b, pid: "AS64502:0", account: ours}]}`, vendor.URL, s.keys), nil)
	if c == nil {
		t.Fatal(problems)
	}
	return c, i
}

func TestEachSourceIsAskedOnceAndOnlyWhenItIsNeeded(t *testing.T) {
	for name, s := range sources {
		t.Run(name, func(t *testing.T) {
			c, i := s.start(t)
			purge := &cdni.Trigger{Dialect: cdni.V2, Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://w.test/a"}}}}
			if _, err := onLoopback(t).Explain(t.Context(), c, "u", purge); err != nil || i.asked.Load() > 0 {
				t.Fatalf("a check and a dry run have made %d requests: %v", i.asked.Load(), err)
			}
			for _, f := range onLoopback(t).Probe(t.Context(), c) {
				if f.Err != nil || f.Warning != "" {
					t.Errorf("%+v", f)
				}
			}
			if want := int32(min(len(s.proof), 1)); i.given.Load() != want {
				t.Errorf("%d credentials were issued, want %d", i.given.Load(), want)
			}
		})
	}
}

func TestARefusalNamesTheCloudAndNoSecret(t *testing.T) {
	all := map[string]source{"AWS none": {keys: aws}, "Google none": {keys: cloudCDN}, "Azure none": {keys: azure}}
	for _, name := range []string{"AWS assumed role", "Google file", "Azure secret"} {
		all[name] = source{sources[name].keys, sources[name].env, "what nobody has"}
	}
	for name, s := range all {
		t.Run(name, func(t *testing.T) {
			c, _ := s.start(t)
			said := fmt.Sprint(onLoopback(t).Probe(t.Context(), c)[0].Err)
			if !strings.Contains(said, "no credentials for "+strings.Fields(name)[0]) || strings.Contains(said, "open-sesame") || strings.Contains(said, "\n") {
				t.Error(said)
			}
		})
	}
}
