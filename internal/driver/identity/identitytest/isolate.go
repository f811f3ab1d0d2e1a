// Package identitytest keeps tests away from the credentials of the machine that runs them.
package identitytest

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
)

// Isolate turns off each cloud's search for credentials, in this process and in those that it starts. A test
// calls it first, so that it finds no real key and asks no metadata address. It may then turn one source on.
func Isolate() (err error) {
	for _, variable := range os.Environ() {
		name, _, _ := strings.Cut(variable, "=")
		for _, prefix := range []string{"AWS_", "GOOGLE_", "GCE_", "AZURE_", "IDENTITY_", "MSI_", "IMDS_"} {
			if strings.HasPrefix(name, prefix) {
				err = errors.Join(err, os.Unsetenv(name))
			}
		}
	}
	const nobody = "127.0.0.1:1"
	nowhere := filepath.Join(os.TempDir(), "tcdn-no-credentials", "none")
	for name, value := range map[string]string{
		"AWS_EC2_METADATA_DISABLED": "true", "AWS_CONFIG_FILE": nowhere, "AWS_SHARED_CREDENTIALS_FILE": nowhere, "AWS_ENDPOINT_URL": "http://" + nobody,
		"GOOGLE_APPLICATION_CREDENTIALS": nowhere, "GCE_METADATA_HOST": nobody,
		"AZURE_TOKEN_CREDENTIALS": "EnvironmentCredential", "AZURE_AUTHORITY_HOST": "https://" + nobody,
	} {
		err = errors.Join(err, os.Setenv(name, value))
	}
	return err
}
