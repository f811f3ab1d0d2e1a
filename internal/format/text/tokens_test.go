package text

import "testing"

func TestTokensInURLsAreMasked(t *testing.T) {
	for given, want := range map[string]string{
		"refused https://w.test/a?URISigningPackage=eyJhbGc.e30.c2ln today":      "refused https://w.test/a?URISigningPackage=[secret] today",
		"https://w.test/a;t=eyJpc3Mi.c2ln":                                       "https://w.test/a;t=[secret]",
		"https://w.test/eyJhbGc.e30.c2ln/a.mp4":                                  "https://w.test/[secret]/a.mp4",
		"/a?v=1&Expires=17&Signature=ab~c_&Key-Pair-Id=K2":                       "/a?v=1&Expires=17&Signature=[secret]&Key-Pair-Id=[secret]",
		"/a?hdnts=exp=17~acl=/*~hmac=0a1b":                                       "/a?hdnts=[secret]",
		`{"urls":["/a?v=1\u0026s=0123456789abcdef0123"]}`:                        `{"urls":["/a?v=1\u0026s=[secret]"]}`,
		"/purge?url=https%3A%2F%2Fw.test%2Fa%3Ftoken%3Dabc%26v%3D1":              "/purge?url=https%3A%2F%2Fw.test%2Fa%3Ftoken%3D[secret]%26v%3D1",
		"https://me:hunter2@w.test/a":                                            "https://[secret]@w.test/a",
		"/all?below=01a29ac2-5a6a-7971-bd43-507dff5b4184&limit=5 is 50% of a=b.": "",
	} {
		if want == "" {
			want = given
		}
		if got := WithoutTokens(given); got != want {
			t.Errorf("%s\n got %s\nwant %s", given, got, want)
		}
	}
}
