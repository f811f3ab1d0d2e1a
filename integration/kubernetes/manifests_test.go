// Package kubernetes checks the shipped manifests against the types of the APIs that they are for. It is
// a module of its own, so that those stay out of tcdn's go.mod.
package kubernetes

import (
	"os"
	"slices"
	"strings"
	"testing"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/json"
	"sigs.k8s.io/yaml"
)

func read(t *testing.T, name string) string {
	data, err := os.ReadFile("../../configs/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// decode reads a document as the API server does with strict field validation.
func decode[T any](t *testing.T, document, version, kind string) (object T) {
	t.Helper()
	var head meta.TypeMeta
	data, err := yaml.YAMLToJSONStrict([]byte(document))
	if err != nil || yaml.Unmarshal(data, &head) != nil || head.APIVersion != version || head.Kind != kind {
		t.Fatalf("want a %s of %s, got %+v, %v", kind, version, head, err)
	}
	if unknown, err := json.UnmarshalStrict(data, &object); err != nil || unknown != nil {
		t.Fatalf("%s: %v %v", kind, err, unknown)
	}
	return object
}

func TestTheManifestsFitTheirAPIsAndOneAnother(t *testing.T) {
	documents := strings.Split(read(t, "deploy/kubernetes.yaml"), "\n---\n")
	if len(documents) != 3 {
		t.Fatalf("there are %d documents", len(documents))
	}
	deployment := decode[apps.Deployment](t, documents[0], "apps/v1", "Deployment")
	service := decode[core.Service](t, documents[1], "v1", "Service")
	budget := decode[policy.PodDisruptionBudget](t, documents[2], "policy/v1", "PodDisruptionBudget")
	monitor := decode[monitoring.PodMonitor](t, read(t, "deploy/podmonitor.yaml"), "monitoring.coreos.com/v1", "PodMonitor")

	pod := deployment.Spec.Template
	for name, selector := range map[string]labels.Set{
		"deployment": deployment.Spec.Selector.MatchLabels, "service": service.Spec.Selector, "budget": budget.Spec.Selector.MatchLabels, "monitor": monitor.Spec.Selector.MatchLabels,
	} {
		if len(selector) == 0 || !selector.AsSelector().Matches(labels.Set(pod.Labels)) {
			t.Errorf("the %s does not select the pods", name)
		}
	}
	tcdn, scraped := pod.Spec.Containers[0], monitor.Spec.PodMetricsEndpoints[0]
	for _, port := range []string{service.Spec.Ports[0].TargetPort.StrVal, tcdn.ReadinessProbe.HTTPGet.Port.StrVal, *scraped.Port} {
		if !slices.ContainsFunc(tcdn.Ports, func(p core.ContainerPort) bool { return p.Name == port }) {
			t.Errorf("the pod has no port %q", port)
		}
	}
	if job := pod.Labels[monitor.Spec.JobLabel]; !strings.Contains(read(t, "prometheus/alerts.yaml"), `up{job="`+job+`"}`) {
		t.Errorf("the alerts know no job %q", job)
	}
	if token := scraped.Authorization.Credentials; token.Name != tcdn.EnvFrom[0].SecretRef.Name || !strings.Contains(read(t, "replica.yaml"), "${"+token.Key+"}") {
		t.Errorf("the config does not take the token %+v", token)
	}
	// A file that is mounted by a subPath never changes.
	if !slices.Contains(tcdn.Args, "--watch") || slices.ContainsFunc(tcdn.VolumeMounts, func(m core.VolumeMount) bool { return m.SubPath != "" }) {
		t.Error("a change of the ConfigMap would not be seen")
	}
}
