package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// keyFlags are those that sign and verify share.
type keyFlags struct{ path, attribute string }

func (f *keyFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.path, "keys", "", "the `FILE` with the JWK set")
	cmd.Flags().StringVar(&f.attribute, "attribute", signing.Attribute, "the `NAME` of the parameter that has the token")
}

func (f *keyFlags) load(uri string) (*signing.Keys, error) {
	switch {
	case f.path == "":
		return nil, errors.New("name the JWK set with --keys FILE")
	case !signing.IsAttribute(f.attribute):
		return nil, errors.New("--attribute must be letters, digits and any of . _ ~ -")
	case signing.Normalize(uri) == "":
		return nil, fmt.Errorf("%.100q is not an http or https URL", uri)
	}
	data, err := os.ReadFile(f.path)
	if err != nil {
		return nil, err
	}
	keys, err := signing.ParseKeys(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.path, err)
	}
	return keys, nil
}

// claimFlags say what a new token is to claim.
type claimFlags struct {
	issuer, audience, subject, client, regex string
	expires, notBefore, renew                time.Duration
	depth                                    uint
	once, literal                            bool
}

func (f *claimFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.issuer, "issuer", "", "iss: the `NAME` of the signer")
	flags.StringVar(&f.audience, "audience", "", "aud: the `NAME` of the CDN that will verify it")
	flags.DurationVar(&f.expires, "expires", time.Hour, "exp: how long the token is valid, as a `TIME` such as 90s; 0 for ever")
	flags.DurationVar(&f.notBefore, "not-before", 0, "nbf: how long from now it becomes valid, as a `TIME`")
	flags.BoolVar(&f.once, "once", false, "jti: a nonce, so that it can be used once for each URL")
	flags.StringVar(&f.subject, "subject", "", "sub: the user that it is for, as `TEXT`; it is encrypted")
	flags.StringVar(&f.client, "client", "", "cdniip: the address or `NETWORK` that may use it; it is encrypted")
	flags.StringVar(&f.regex, "regex", "", "cdniuc: a `REGEX` for the whole of each URL that it is valid for, in place of a hash of this one")
	flags.BoolVar(&f.literal, "as-regex", false, "cdniuc: a regex for this URL alone, for a CDN that has no hashes")
	flags.DurationVar(&f.renew, "renew", 0, "cdniets and cdnistt: have it renewed by cookie, each time for this `TIME`")
	flags.UintVar(&f.depth, "depth", 0, "cdnistd: the `NUMBER` of segments in that cookie's path")
	cmd.MarkFlagsMutuallyExclusive("regex", "as-regex")
}

func given[T any](is bool, value T) *T {
	if !is {
		return nil
	}
	return &value
}

func (f *claimFlags) claims(uri string, keys *signing.Keys) (*signing.Claims, error) {
	in := func(d time.Duration) *float64 { return given(d != 0, float64(time.Now().Add(d).Unix())) }
	c := &signing.Claims{
		Issuer: given(f.issuer != "", f.issuer), Expires: in(f.expires), NotBefore: in(f.notBefore), Nonce: given(f.once, uuid.NewString()),
		Lifetime: given(f.renew > 0, f.renew.Seconds()), Transport: given(f.renew > 0, 1), Depth: given(f.depth > 0, f.depth), Container: new(signing.Hash(uri)),
	}
	if f.audience != "" {
		c.Audience = []string{f.audience}
	}
	if f.literal {
		f.regex = signing.Literal(uri)
	}
	if f.regex != "" {
		if err := signing.CheckContainer("regex:"+f.regex, signing.Normalize(uri)); err != nil {
			return nil, fmt.Errorf("--regex would make a token that is not valid: %w", err)
		}
		c.Container = new(signing.Regex(f.regex))
	}
	if _, err := footprint.ParseNetwork(f.client); f.client != "" && err != nil {
		return nil, fmt.Errorf("--client is %.60q, which is not an address, or a network such as 192.0.2.0/24", f.client)
	}
	for _, secret := range []struct {
		flag, value string
		claim       **string
	}{{"--subject", f.subject, &c.Subject}, {"--client", f.client, &c.Client}} {
		if secret.value != "" {
			sealed, err := keys.Encrypt(secret.value)
			*secret.claim = &sealed
			if err != nil {
				return nil, fmt.Errorf("%s must be encrypted: %w", secret.flag, err)
			}
		}
	}
	return c, nil
}

func signCommand() *cobra.Command {
	var with keyFlags
	var wanted claimFlags
	cmd := &cobra.Command{
		Use:   "sign --keys FILE URL",
		Short: "Sign a URL (RFC 9246)",
		Example: "  tcdn sign --keys studio.jwks --expires 10m https://www.example.com/films/a.mp4\n" +
			`  tcdn sign --keys studio.jwks --regex 'https://www\.example\.com/live/.*' --renew 30s https://www.example.com/live/index.m3u8`,
		Args: cobra.ExactArgs(1),
	}
	with.add(cmd)
	wanted.add(cmd)
	id := cmd.Flags().String("kid", "", "the `ID` of the key; the first that can sign, if this is not given")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		keys, err := with.load(args[0])
		if err != nil {
			return err
		}
		key, err := keys.Signing(*id)
		if err != nil {
			return fmt.Errorf("%s: %w", with.path, err)
		}
		if _, _, signed := signing.Cut(args[0], with.attribute); signed {
			return fmt.Errorf("the URL has a %s already, and only the first counts", with.attribute)
		}
		claims, err := wanted.claims(args[0], keys)
		if err != nil {
			return err
		}
		signed, err := key.Sign(signing.Normalize(args[0]), with.attribute, claims)
		if err == nil {
			cmd.Println(signed)
		}
		return err
	}
	return cmd
}

func verifyCommand() *cobra.Command {
	var with keyFlags
	var v signing.Verifier
	cmd := &cobra.Command{
		Use:   "verify --keys FILE URL",
		Short: "Verify a signed URL, and print its claims",
		Long: "Verify a signed URL as a CDN would, and print its claims as JSON. It cannot know whether a nonce has been used.\n\n" +
			"Exit status: 0 valid, 1 the command could not run, 2 rejected.",
		Args: cobra.ExactArgs(1),
	}
	with.add(cmd)
	cmd.Flags().StringArrayVar(&v.Issuers, "issuer", nil, "a `NAME` that iss may be; any, if none is given")
	cmd.Flags().StringArrayVar(&v.Audiences, "audience", nil, "a `NAME` of the verifier, for a token with aud")
	cmd.Flags().StringVar(&v.Header, "jwt-header", "", "the encoded `HEADER` to use if the token has none")
	client := cmd.Flags().String("client", "", "the user agent's `ADDRESS`, for a token with cdniip")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		keys, err := with.load(args[0])
		if err != nil {
			return err
		}
		address, err := netip.ParseAddr(*client)
		if *client != "" && err != nil {
			return fmt.Errorf("--client is %.60q, which is not an IP address", *client)
		}
		v.Keys = signing.Fixed(keys)
		bare, token, _ := signing.Cut(args[0], with.attribute)
		t, err := v.Verify(cmd.Context(), token, bare, address)
		if err != nil {
			cmd.PrintErrln("rejected:", text.Printable(err.Error()))
			return exitFailed
		}
		cmd.Println(text.Printable(string(text.Value(t.Claims))))
		return nil
	}
	return cmd
}
