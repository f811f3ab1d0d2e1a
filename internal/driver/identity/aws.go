package identity

import (
	"cmp"
	"context"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/credentials/stscreds"
	"github.com/aws/aws-sdk-go-v2/service/sts"
	"github.com/aws/smithy-go/logging"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/lazy"
)

// AWS has the config keys of an identity there. With none, the SDK's chain finds one.
type AWS struct {
	AccessKeyID     config.Secret `key:"access-key-id"`
	SecretAccessKey config.Secret `key:"secret-access-key"`
	SessionToken    config.Secret `key:"session-token"`
	Profile         string        `key:"profile"`
	RoleARN         string        `key:"role-arn"`
	ExternalID      config.Secret `key:"external-id"`
}

var roleForm = lazy.Regexp(`^arn:aws[a-z-]*:iam::\d{12}:role/[!-~]+$`)

// CheckIdentity returns what tells this identity from others.
func (k *AWS) CheckIdentity(c *config.Checker, key string) config.Secret {
	requireTogether(c, key, "access-key-id", "secret-access-key")
	forbidTogether(c, key, "access-key-id", "profile")
	c.CheckToken(key+".access-key-id", k.AccessKeyID)
	c.CheckToken(key+".session-token", k.SessionToken)
	if k.SessionToken != "" && !c.Given(key+".access-key-id") {
		c.Fail(key+".session-token", "needs access-key-id and secret-access-key")
	}
	if k.ExternalID != "" && !c.Given(key+".role-arn") {
		c.Fail(key+".external-id", "needs role-arn")
	}
	if k.RoleARN != "" && !roleForm().MatchString(k.RoleARN) {
		c.Fail(key+".role-arn", "is not of the form arn:aws:iam::123456789012:role/NAME")
	}
	return k.AccessKeyID + config.Secret(k.Profile+k.RoleARN)
}

// Source returns where the keys that sign come from.
func (k *AWS) Source(d config.Downstream, with driver.Parts) *Source[aws.Credentials] {
	settings := []string{string(k.AccessKeyID), string(k.SecretAccessKey), string(k.SessionToken), k.Profile, k.RoleARN, string(k.ExternalID)}
	return sourceFor("AWS", d, with, settings, func(ctx context.Context) (provider[aws.Credentials], error) {
		return k.open(ctx, with.Identities)
	})
}

// renewEarly keeps a request from being signed with keys that expire on its way.
func renewEarly(o *aws.CredentialsCacheOptions) { o.ExpiryWindow = 5 * time.Minute }

func (k *AWS) open(ctx context.Context, via *http.Transport) (provider[aws.Credentials], error) {
	static := credentials.NewStaticCredentialsProvider(string(k.AccessKeyID), string(k.SecretAccessKey), string(k.SessionToken))
	if k.AccessKeyID != "" && k.RoleARN == "" { // Nothing in the environment has a say.
		return static.Retrieve, nil
	}
	// The SDK adds AWS_CA_BUNDLE only to a client of its own type.
	client := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.TLSClientConfig = via.TLSClientConfig.Clone()
		if via.DialContext != nil {
			t.DialContext = via.DialContext
		}
		t.DisableKeepAlives = true // It is asked about once an hour, and nothing would close its connections.
	})
	options := []func(*awsconfig.LoadOptions) error{
		awsconfig.WithHTTPClient(client), awsconfig.WithLogger(logging.Nop{}), awsconfig.WithDefaultRegion("us-east-1"),
		awsconfig.WithSharedConfigProfile(k.Profile), awsconfig.WithCredentialsCacheOptions(renewEarly),
	}
	if k.AccessKeyID != "" {
		options = append(options, awsconfig.WithCredentialsProvider(static))
	}
	found, err := awsconfig.LoadDefaultConfig(ctx, append(options, endpointForRoles()...)...)
	if err != nil {
		return nil, err
	}
	if k.RoleARN == "" {
		return found.Credentials.Retrieve, nil
	}
	role := stscreds.NewAssumeRoleProvider(sts.NewFromConfig(found), k.RoleARN, func(o *stscreds.AssumeRoleOptions) {
		o.RoleSessionName, o.Duration = "tcdn", time.Hour
		if k.ExternalID != "" {
			o.ExternalID = new(string(k.ExternalID))
		}
	})
	return aws.NewCredentialsCache(role, renewEarly).Retrieve, nil
}

// endpointForRoles has the roles in the SDK's chain heed AWS_ENDPOINT_URL. The SDK makes their
// clients before it has read that, so it would send a pod's token to the public STS all the same.
func endpointForRoles() []func(*awsconfig.LoadOptions) error {
	endpoint := cmp.Or(os.Getenv("AWS_ENDPOINT_URL_STS"), os.Getenv("AWS_ENDPOINT_URL"))
	if ignored, _ := strconv.ParseBool(os.Getenv("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS")); ignored || endpoint == "" {
		return nil
	}
	atEndpoint := func(c *sts.Client) *sts.Client {
		return sts.New(c.Options(), func(o *sts.Options) { o.BaseEndpoint = &endpoint })
	}
	return []func(*awsconfig.LoadOptions) error{
		awsconfig.WithWebIdentityRoleCredentialOptions(func(o *stscreds.WebIdentityRoleOptions) {
			if c, ok := o.Client.(*sts.Client); ok {
				o.Client = atEndpoint(c)
			}
		}),
		awsconfig.WithAssumeRoleCredentialOptions(func(o *stscreds.AssumeRoleOptions) {
			if c, ok := o.Client.(*sts.Client); ok {
				o.Client = atEndpoint(c)
			}
		}),
	}
}
