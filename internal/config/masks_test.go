package config_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestEverySecretIsMaskedAndComesBack(t *testing.T) {
	c, _ := parse(base)
	masks, stored := c.Files.Masks(), attach(t, `
upstreams: [{name: shop, token: [S1, S2], notify: {url: "https://n.test", secret: S3}, fetch: {headers: {X-Key: S4}}, rate: 5}]
accounts: [{name: aws, access-key-id: S5, secret-access-key: S6}]
downstreams: [{name: own, oauth: {client-id: id, client-secret: S7}, tls: {key: S8}, inbound-token: S9, access-token: S0}]`)
	shown := string(stored.Map(masks.Shown).JSON())
	if strings.Contains(shown, `"S`) || !strings.Contains(shown, `"token":["[secret]","[secret 2]"]`) || !strings.Contains(shown, `"rate":5`) {
		t.Fatalf("what is shown is %s", shown)
	}
	if filled, problems := masks.Fill(stored, attach(t, shown)); problems != nil || string(filled.JSON()) != string(stored.JSON()) {
		t.Errorf("written back, it is %s, %v", filled.JSON(), problems)
	}
}

func TestAMaskKeepsNoSecretForAnotherAddressOrEntry(t *testing.T) {
	c, _ := parse(base)
	const entries = `{upstreams: [{name: shop, token: a}], accounts: [{name: acc, token: b}],
		downstreams: [{name: own, url: "https://own.test", token: c}, {name: v, account: acc, service: S}]}`
	masks, stored := c.Files.Masks(), attach(t, entries)
	shown := string(stored.Map(masks.Shown).JSON())
	for edit, want := range map[[2]string]string{
		{"own.test", "other.test"}:                                       "downstreams[own].token: is a mask, and url is new",
		{`"name":"own",`, `"name":"own","tls":{"ca":"x"},`}:              "downstreams[own].token: is a mask, and tls.ca is new",
		{`"service":"S"`, `"service":"S","url":"https://other.test"`}:    "accounts[acc].token: is a mask, and url is new",
		{`"name":"own"`, `"name":"renamed"`}:                             "no secret is stored for it",
		{`"service":"S"`, `"service":"[secret]"`}:                        "no secret is stored for it",
		{`"service":"S"`, `"service":"T"`}:                               "[]",
		{`"name":"shop",`, `"name":"shop","metadata":"https://m.test",`}: "[]",
	} {
		_, problems := masks.Fill(stored, attach(t, strings.Replace(shown, edit[0], edit[1], 1)))
		if got := fmt.Sprint(problems); !strings.Contains(got, want) {
			t.Errorf("%s: want %q; got %s", edit[1], want, got)
		}
	}
}
