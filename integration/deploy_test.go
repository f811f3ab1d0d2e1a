package integration

import (
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/tcdn/tcdn/internal/driver/kinds"
)

// No engine runs them here, so this keeps them in step with the config and the image.
func TestTheDeploymentsFitTheReplicasConfig(t *testing.T) {
	t.Parallel()
	var compose struct {
		Services map[string]struct {
			Build       string
			Environment map[string]string
			Volumes     []string
		}
	}
	must(t, yaml.Unmarshal([]byte(read(t, "configs/deploy/compose.yaml")), &compose))
	replica, manifests := compose.Services["tcdn3"], read(t, "configs/deploy/kubernetes.yaml")
	c, problems := kinds.Parse("replica.yaml", []byte(read(t, "configs/replica.yaml")), func(name string) (string, bool) {
		value, ok := replica.Environment[name]
		return value, ok && strings.Contains(manifests, name)
	})
	if problems != nil {
		t.Fatal(problems)
	}
	for name, s := range compose.Services {
		for _, volume := range s.Volumes {
			if source, _, _ := strings.Cut(volume, ":"); source[0] == '.' {
				_, err := os.Stat("../configs/deploy/" + source)
				must(t, err)
			}
		}
		if s.Build != "" && !strings.Contains(read(t, "configs/deploy/haproxy.cfg"), "server "+name+" "+name+":") {
			t.Errorf("the load balancer lacks %s", name)
		}
	}
	for name, address := range map[string]string{"triggers": c.Listen, "admin": c.Admin.Listen} {
		if _, port, _ := net.SplitHostPort(address); !strings.Contains(manifests, "{name: "+name+", containerPort: "+port+"}") {
			t.Errorf("the pod has no port %s for %s", port, name)
		}
	}
	if mounted := strings.Split(replica.Volumes[0], ":")[1]; !strings.Contains(read(t, "Dockerfile"), `"`+mounted+`"`) {
		t.Errorf("the image does not read %s", mounted)
	}
	commands := regexp.MustCompile(`(?m)^Exec\w+=tcdn (.*)$`).FindAllStringSubmatch(read(t, "configs/deploy/tcdn.service"), -1)
	for i := range 2 {
		expectOutput(t, append(strings.Fields(commands[i][1]), "--help"), 0, "--config FILE")
	}
}
