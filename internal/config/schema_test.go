package config_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v4"

	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/text"
)

// validator returns what an editor would say of a file.
func validator(t *testing.T, included bool) func(file string) error {
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text.JSON(kinds.Schema(included))))
	compiler := jsonschema.NewCompiler()
	if err != nil || compiler.AddResource("tcdn.json", document) != nil {
		t.Fatal(err)
	}
	schema, err := compiler.Compile("tcdn.json")
	if err != nil {
		t.Fatal(err)
	}
	return func(file string) error {
		var value any // The validator takes nothing else.
		if err := yaml.Unmarshal([]byte(file), &value); err != nil {
			t.Fatal(err)
		}
		return schema.Validate(value)
	}
}

func TestTheSchemaTakesWhatTheChecksTake(t *testing.T) {
	validate := validator(t, false)
	files := []string{base + twoZones + ours, including, base + "    poll: 1m30s\n    merge: yes\n    hosts: w.test\n    verify: false\n    concurrency: ${N}\nlimits: {body: 2 MB}"}
	examples, _ := filepath.Glob("../../configs/*.yaml") // The pattern is well formed.
	for _, path := range examples {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, string(data))
	}
	for _, file := range files {
		if err := validate(file); err != nil || len(examples) == 0 {
			t.Errorf("%v\nin\n%s", err, file)
		}
	}
	if part := validator(t, true); part(news) != nil || part(base) == nil {
		t.Errorf("for an included file: %v, and for a whole one: %v", part(news), part(base))
	}
}

func TestTheSchemaRefusesWhatTheChecksRefuse(t *testing.T) {
	validate := validator(t, false)
	for _, file := range []string{
		base + "lisen: x", base + "log: {level: loud}", base + "    poll: 5", base + "    concurrency: 0", base + "    zone: Z", base + "limits: {body: much}",
		swap("cit-v2", "cit-v3"), swap("    pid: AS64501:0\n", ""), swap("    hosts: [w.test]\n", ""), strings.Split(base, "downstreams")[0],
		withKind("fastly, token: t"), withKind(fastly + ", widen: al"), withKind("bunny, zone: 1, token: t, soft-invalidate: true"),
	} {
		if c, _ := parse(file); c != nil || validate(file) == nil {
			t.Errorf("the checks take it: %v, and the schema says %v:\n%s", c != nil, validate(file), file)
		}
	}
}
