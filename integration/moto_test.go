package integration

import (
	"encoding/xml"
	"io"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

const distribution = `<DistributionConfig xmlns="http://cloudfront.amazonaws.com/doc/2020-05-31/">
<CallerReference>r</CallerReference><Comment>c</Comment><Enabled>true</Enabled>
<Aliases><Quantity>1</Quantity><Items><CNAME>w.test</CNAME></Items></Aliases>
<Origins><Quantity>1</Quantity><Items><Origin><Id>o</Id><DomainName>o.test</DomainName></Origin></Items></Origins>
<DefaultCacheBehavior><TargetOriginId>o</TargetOriginId><ViewerProtocolPolicy>allow-all</ViewerProtocolPolicy></DefaultCacheBehavior>
</DistributionConfig>`

type awsDocument struct {
	ID            string   `xml:"Id"`
	Invalidations []string `xml:"Items>InvalidationSummary>Id"`
	Paths         []string `xml:"InvalidationBatch>Paths>Items>Path"`
}

func askMoto(t *testing.T, method, url, body string) (said awsDocument) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	must(t, err)
	// moto finds the service in the signature, and checks nothing else of it.
	req.Header.Set("Authorization", "AWS4-HMAC-SHA256 Credential=K/20260101/us-east-1/cloudfront/aws4_request, SignedHeaders=host, Signature=0")
	req.Header.Set("Content-Type", "application/xml")
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	data, err := io.ReadAll(resp.Body)
	must(t, err)
	if must(t, resp.Body.Close()); resp.StatusCode/100 != 2 || xml.Unmarshal(data, &said) != nil {
		t.Fatalf("%s: %s", resp.Status, data)
	}
	return said
}

// moto is an emulator of AWS that others have written, so it shares none of tcdn's mistakes.
func TestCloudFrontAgainstMoto(t *testing.T) {
	t.Parallel()
	program, err := exec.LookPath("moto_server")
	if err != nil {
		t.Skip("moto_server, of conda-forge's package moto, is not installed")
	}
	address := freeAddress(t)
	host, port, _ := strings.Cut(address, ":")
	moto := exec.CommandContext(t.Context(), program, "--host", host, "--port", port)
	must(t, moto.Start())
	t.Cleanup(func() { _ = moto.Wait() }) // It has been killed.
	eventually(t, "moto listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	base := "http://" + address + "/2020-05-31/distribution"
	id := askMoto(t, http.MethodPost, base, distribution).ID

	// The keys are those of a role, which moto issues too.
	p := newProcess(t, "AS64500:0")
	p.env = append(p.env, "AWS_ENDPOINT_URL=http://"+address)
	p.configure(studio + `downstreams: [{name: edge, kind: cloudfront, hosts: [w.test], poll: 10ms, timeout: 1m, url: "http://` + address + `", distribution: ` + id +
		`, access-key-id: K, secret-access-key: S, role-arn: "arn:aws:iam::123456789012:role/purger"}]`).start()
	probe := command(t, "check", "--probe", "--config", p.configPath())
	probe.Env = append(probe.Environ(), p.env...)
	if out, err := probe.CombinedOutput(); err != nil || !strings.Contains(string(out), "the vendor lists each of its hosts") {
		t.Errorf("%v: %s", err, out)
	}
	client := p.client(cdni.V2, "")
	finish(t, client, create(t, client, purge(page, page+"?x=1&y=2")), "complete")
	finish(t, client, create(t, client, matching(cdni.Pattern, "https://w.test/img/*")), "complete")

	var paths []string
	for _, invalidation := range askMoto(t, http.MethodGet, base+"/"+id+"/invalidation", "").Invalidations {
		paths = append(paths, askMoto(t, http.MethodGet, base+"/"+id+"/invalidation/"+invalidation, "").Paths...)
	}
	if want := []string{"/a", "/a?x=1&y=2", "/img/*"}; !slices.Equal(paths, want) {
		t.Errorf("moto has %q, want %q", paths, want)
	}
}
