package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// vendorsClients has commands, and the letters of the sendersObjects that each must purge. No other may go. The
// zone W is w.test, and 12 is b.test. "clients" is the program in the folder of that name, and "fastly" is curl as Fastly's guide has it.
var vendorsClients = map[string]string{
	"clients cloudflare files w.test https://w.test/news/a https://w.test/": "nh",
	"clients cloudflare tags w.test blog":                                   "b",
	"clients cloudflare prefixes w.test w.test/news/":                       "nc",
	"clients cloudflare everything b.test":                                  "B",

	"clients cloudfront - W /news/a /blog/*":                            "nb",
	"clients cloudfront - 12 #blog":                                     "B",
	"aws cloudfront create-invalidation --distribution-id W --paths /*": wholeSite,

	"clients akamai delete/url - https://w.test/blog/a": "b",
	"clients akamai invalidate/tag - blog":              "bB",
	"clients akamai delete/cpcode 12":                   "B",

	"fastly purge/w.test/news/a.css":                     "c",
	"fastly service/W/purge -H Surrogate-Key:blog":       "b",
	"fastly service/W/purge/news -H Fastly-Soft-Purge:1": "nc",
	"fastly service/W/purge_all":                         wholeSite,
}

// debiansAWS is the command line of Debian's awscli.
const debiansAWS = "/usr/bin/aws"

// buildClients skips the test unless the SDKs have been downloaded.
func buildClients(t *testing.T) string {
	for _, program := range []string{debiansAWS, "curl"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("%s is not installed", program)
		}
	}
	offline := func(args ...string) ([]byte, error) {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir, cmd.Env = "clients", append(os.Environ(), "GOPROXY=off", "GOFLAGS=", "CGO_ENABLED=0")
		return cmd.CombinedOutput()
	}
	if _, err := offline("list", "-deps"); err != nil {
		t.Skip("the vendors' SDKs are not there; run `go -C integration/clients mod download`")
	}
	path := filepath.Join(t.TempDir(), "clients")
	if out, err := offline("build", "-o", path); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return path
}

// front is a tcdn at which the vendors' clients are pointed. They have nothing else in their environment.
type front struct {
	*process
	clients string
}

func (f front) run(key, command string) (string, error) {
	args, origin, ca := strings.Fields(command), "https://"+f.address, filepath.Join(f.dir, "ca.pem")
	switch args[0] {
	case "clients":
		args[0] = f.clients
	case "aws":
		args = append([]string{debiansAWS, "--endpoint-url", origin}, args[1:]...)
	default:
		args = append([]string{"curl", "-sS", "--fail-with-body", "--cacert", ca, "-X", "POST", "-H", "Fastly-Key: " + key, origin + "/" + args[1]}, args[2:]...)
	}
	cmd := exec.CommandContext(f.t.Context(), args[0], args[1:]...)
	cmd.Env = []string{
		"HOME=" + f.dir, "SSL_CERT_FILE=" + ca, "AWS_CA_BUNDLE=" + ca, "AWS_EC2_METADATA_DISABLED=true", "AWS_REGION=us-east-1", "AWS_PAGER=",
		"CLOUDFLARE_BASE_URL=" + origin + "/client/v4/", "CLOUDFLARE_API_TOKEN=" + key,
		"AWS_ENDPOINT_URL_CLOUDFRONT=" + origin, "AWS_ACCESS_KEY_ID=cms", "AWS_SECRET_ACCESS_KEY=" + key,
		"AKAMAI_HOST=" + f.address, "AKAMAI_CLIENT_TOKEN=cms", "AKAMAI_CLIENT_SECRET=" + key, "AKAMAI_ACCESS_TOKEN=any",
	}
	out, err := cmd.CombinedOutput()
	return string(out), err
}

var triggerID = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

func TestTheVendorsOwnClientsPurgeRealCaches(t *testing.T) {
	t.Parallel()
	const key = "a-dummy-key"
	f, ca := front{newProcess(t, "AS64500:0"), buildClients(t)}, issue(t, "ca", nil)
	varnish, nginx := newCache(t, "varnish", newOrigin(t)).up(), newCache(t, "nginx", newOrigin(t)).up()
	f.save("ca", ca)
	f.save("own", issue(t, "tcdn", ca))
	f.configure(fmt.Sprintf(`tls: {cert: own.pem, key: own.key}
upstreams: [{name: cms, pid: "AS64496:1", token: %s, hosts: [w.test, b.test, unserved.test], zones: {W: w.test, 12: b.test, U: unserved.test}}]
downstreams:
  - {name: varnish, pid: "AS64501:0", hosts: [w.test, b.test], %s}
  - {name: nginx, pid: "AS64502:0", hosts: [w.test, b.test], %s}`, key, keysOf(varnish), keysOf(nginx))).start()
	for _, url := range sendersObjects {
		varnish.fill(url)
		nginx.fill(url)
	}
	upstream := f.secureClient(ca, nil, key)
	for command, gone := range vendorsClients {
		out, err := f.run(key, command)
		id := triggerID.FindString(out)
		if err != nil || id == "" {
			t.Fatalf("%s: %v\n%s", command, err, out)
		}
		if strings.HasPrefix(command, "aws") {
			if out, err := f.run(key, "aws cloudfront get-invalidation --distribution-id W --id "+id); err != nil || !strings.Contains(out, `"/*"`) {
				t.Errorf("it cannot be read back: %v\n%s", err, out)
			}
		}
		if !strings.HasPrefix(command, "clients cloudfront") { // That one has waited by itself.
			finish(t, upstream, upstream.Root+"/"+id, "complete")
		}
		for _, c := range []*cache{varnish, nginx} {
			for letter, url := range sendersObjects {
				if got := c.get(url); (got != "HIT") != strings.ContainsRune(gone, letter) {
					t.Errorf("%s: %s is a %s at %s", command, url, got, c.kind)
				}
			}
		}
	}
	for _, c := range []struct{ key, command, want string }{
		{"wrong", "clients cloudflare everything w.test", "not that of any upstream"},
		{"wrong", "clients cloudfront - W /a", "SignatureDoesNotMatch"},
		{"wrong", "clients akamai delete/tag - blog", "status 401"},
		{key, "clients cloudflare files w.test https://other.test/news/a", "is not in W"},
		{key, "clients akamai delete/url - https://other.test/news/a", "status 403"},
		{key, "aws cloudfront create-invalidation --distribution-id U --paths /a", "(InvalidArgument) when calling the CreateInvalidation operation: emeta"},
	} {
		if out, err := f.run(c.key, c.command); err == nil || !strings.Contains(out, c.want) {
			t.Errorf("%s: %v\n%s", c.command, err, out)
		}
	}
	const byAlias = "aws cloudfront list-distributions --output text --query DistributionList.Items[?contains(Aliases.Items,'b.test')].Id"
	if out, err := f.run(key, byAlias); out != "12\n" {
		t.Errorf("the distribution of b.test: %v\n%s", err, out)
	}
}
