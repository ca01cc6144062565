//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"hither/e2e/lab"
	"hither/e2e/lab/testhub"
)

const (
	chartSecret = "/api/v1/namespaces/hither/secrets/hither"
	chartRole   = "/apis/rbac.authorization.k8s.io/v1/clusterroles/hither.hither"
	helmUpgrade = "helm upgrade hither deploy/helm/hither --namespace hither --reuse-values "
	nodeHosts   = "etc/containerd/certs.d/_default/hosts.toml"
)

// A kubeScene is a cluster, and the computer from which its administrator runs Helm in a clone.
type kubeScene struct {
	guide
	*lab.Cluster
	admin computer
}

func (g guide) kubeScene(site *lab.Site) kubeScene {
	g.Helper()
	k := kubeScene{guide: g, admin: g.computer(site)}
	deploy, err := filepath.Abs("../deploy")
	g.check(err)
	g.check(os.Symlink(deploy, k.admin.path("deploy")))
	k.Cluster, err = k.admin.StartCluster(g.ctx, g.TempDir())
	for _, process := range k.Processes {
		g.adopt(process, "")
	}
	g.check(err)
	return k
}

func (k kubeScene) helm(command string) peer {
	return k.admin.shell(command, "KUBECONFIG="+k.Kubeconfig, "IMAGE=registry.example/hither")
}

func (k kubeScene) call(method, path, body string) []byte {
	k.Helper()
	answer, err := k.Call(k.ctx, method, path, body)
	k.check(err)
	return answer
}

func (k kubeScene) secret() map[string][]byte {
	return decoded[struct{ Data map[string][]byte }](k.scene, string(k.call("GET", chartSecret, ""))).Data
}

// pod returns the pod that the DaemonSet would make, once the API server has admitted it.
func (k kubeScene) pod() lab.Pod {
	k.Helper()
	type daemonSet struct {
		Spec struct {
			Template struct{ Spec json.RawMessage }
		}
	}
	spec := decoded[daemonSet](k.scene, string(k.call("GET", "/apis/apps/v1/namespaces/hither/daemonsets/hither", ""))).Spec.Template.Spec
	admitted := k.call("POST", "/api/v1/namespaces/hither/pods?dryRun=All", fmt.Sprintf(`{"metadata": {"name": "p"}, "spec": %s}`, spec))
	return decoded[struct{ Spec lab.Pod }](k.scene, string(admitted)).Spec
}

// node registers a node with these fields, and returns its kubelet.
func (k kubeScene) node(host lab.Host, name, labels, taint string) lab.Kubelet {
	k.Helper()
	k.call("POST", "/api/v1/nodes", fmt.Sprintf(`{"metadata": {"name": %q, "labels": %s}, "spec": {"taints": [{"key": %q, "effect": "NoSchedule"}]}}`, name, labels, taint))
	return lab.Kubelet{Lab: theLab, Cluster: k.Cluster, Host: host, Node: name, Root: k.TempDir()}
}

func zoneLabels(zone string) string {
	return fmt.Sprintf(`{"topology.kubernetes.io/region": "eu-west-1", "topology.kubernetes.io/zone": %q}`, zone)
}

// A runningPod is a pod of the chart on a node.
type runningPod struct {
	lab.Sandbox
	k    kubeScene
	node lab.Kubelet
	// current is the container that started last.
	current peer
}

// schedule starts the first container of the pod.
func (k kubeScene) schedule(node lab.Kubelet) *runningPod {
	k.Helper()
	sandbox, err := node.Prepare(k.ctx, "hither", k.pod(), k.TempDir())
	k.check(err)
	p := &runningPod{Sandbox: sandbox, k: k, node: node}
	p.current = p.start(p.InitContainers[0])
	return p
}

func (p *runningPod) start(c lab.Container) peer {
	p.k.Helper()
	process, err := p.Start(c)
	p.k.check(err)
	return p.k.adopt(process, "")
}

// becomesReady runs the other containers in turn, and waits for the probes.
func (p *runningPod) becomesReady() *runningPod {
	p.k.Helper()
	for _, c := range slices.Concat(p.InitContainers[1:], p.Containers) {
		p.current.exits(0)
		p.current = p.start(c)
	}
	probes := p.Containers[0].ProbeURLs()
	if len(probes) != 3 {
		p.k.Fatalf("the probes are %q", probes)
	}
	for _, url := range probes {
		p.k.waitUntil(url+" answers", func() bool { return p.k.fetch(p.node.Host, url) != nil })
	}
	return p
}

// exec runs hither as kubectl exec would, and returns what it prints.
func (p *runningPod) exec(args ...string) string {
	p.k.Helper()
	c := p.Containers[0]
	c.Args = args
	command := p.start(c)
	command.exits(0)
	return command.Stdout.String()
}

func (p *runningPod) stop() {
	p.k.check(p.current.Signal(syscall.SIGTERM))
	p.current.exits(0)
}

// fetch returns the body that a host gets with status 200, or nil. The headers are pairs of a name and a value.
func (k kubeScene) fetch(from lab.Host, url string, headers ...string) []byte {
	k.Helper()
	request, err := http.NewRequestWithContext(k.ctx, http.MethodGet, url, nil)
	k.check(err)
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	request.Host = request.Header.Get("Host")
	response, err := (&http.Transport{DialContext: from.Dial, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		return nil
	}
	return body
}

func TestFleetGuideInKubernetes(t *testing.T) {
	g := newBusyScene(t, browserLoad, lab.Etcd, lab.KubeAPIServer, lab.Helm, lab.Unbound).guidePart("fleet.md", "", plainHostsHeading)
	network := g.network()
	site := g.site(network, "10.0.1.0/24")
	h := g.hubOn(site)
	weights := seededBytes(1, mib)
	h.Commit("org/llama", "main", testhub.Files{"weights": weights})
	k := g.kubeScene(site)
	gpu := k.node(g.host(site, 0), "gpu", zoneLabels("eu-west-1a"), "nvidia.com/gpu")
	fresh := k.node(g.host(site, 0), "fresh", "{}", "node.cloudprovider.kubernetes.io/uninitialized")
	// These are the records of the headless service.
	const record = "\tlocal-data: \"hither.hither.svc. A %s\"\n"
	dns, err := g.resolverHost(network).StartUnbound(g.ctx, g.TempDir(),
		"server:\n\tlocal-zone: \".\" static\n"+fmt.Sprintf(record+record, gpu.Host.Addr.Addr(), fresh.Host.Addr.Addr()))
	g.check(err)
	g.adopt(dns, "")

	k.helm(k.admin.block("in a clone, to install")).exits(0)
	g.printed(string(k.call("GET", "/api/v1/namespaces/hither/services/hither", "")), `"clusterIP":"None"`, `"publishNotReadyAddresses":true`)
	g.printed(string(k.call("GET", chartRole, "")), `"rules":[{"verbs":["get"],"apiGroups":[""],"resources":["nodes"]}]`)
	first := k.schedule(gpu).becomesReady()
	if !first.HostNetwork || first.Tolerations[0].Key != "" || first.Tolerations[0].Operator != "Exists" || first.Tolerations[0].Effect != "" {
		t.Errorf("the pod has hostNetwork %v, and tolerates %+v", first.HostNetwork, first.Tolerations)
	}
	g.printed(string(g.read(filepath.Join(gpu.Root, nodeHosts))), "http://127.0.0.1:6882")
	for _, port := range []string{":6880", ":6882"} {
		if k.fetch(fresh.Host, "http://"+gpu.Host.Addr.Addr().String()+port+"/healthz") != nil {
			t.Errorf("by default, another host can reach port %s", port)
		}
	}

	// The second node's pod is of a later release, and must still have the first one's key.
	secret := k.secret()
	pods := k.helm(strings.TrimSpace(k.admin.block("in a clone, to let pods use the mirror")) +
		fmt.Sprintf(" --set metrics.enabled=true --set 'mirror.origins={%s,%s}'", h.front.URL(), h.store.URL()))
	pods.exits(0)
	second := k.schedule(fresh)
	second.current.awaitStderr("by its cloud")
	k.call("PATCH", "/api/v1/nodes/fresh", fmt.Sprintf(`{"metadata": {"labels": %s}}`, zoneLabels("eu-west-1b")))
	second.becomesReady()
	g.waitUntil("both are members", func() bool { return strings.Count(first.exec("fleet"), "\n") == 2 })
	g.printed(first.exec("fleet"), "kubernetes/eu-west-1/eu-west-1a", "kubernetes/eu-west-1/eu-west-1b")

	const service = "hither-mirror.hither.svc:6882"
	g.printed(pods.Stdout.String()+k.admin.block("in a pod's container"), "HF_ENDPOINT=http://"+service, "value: http://"+service)
	node := "http://" + fresh.Host.Addr.Addr().String()
	if got := k.fetch(k.admin.Host, node+":6882/hf/"+h.front.Addr.String()+"/org/llama/resolve/main/weights", "Host", service); !bytes.Equal(got, weights) {
		t.Errorf("a pod got %d bytes of %d", len(got), len(weights))
	}
	g.printed(string(k.fetch(k.admin.Host, node+":6880/metrics", "Authorization", "Bearer "+string(secret["token"]))), "hither_")
	if stored, _ := os.ReadDir(filepath.Join(fresh.Root, "var/lib/hither-pod/state/daemon/mirror")); len(stored) == 0 {
		t.Error("the store is not on the node")
	}

	// A key that is being rotated survives an upgrade too. This release needs no right to get nodes.
	rotated := fmt.Appendf(nil, "%s%s\n", secret["fleet-key"], strings.Repeat("5e", 32))
	patch, err := json.Marshal(map[string]map[string][]byte{"data": {"fleet-key": rotated}})
	g.check(err)
	k.call("PATCH", chartSecret, string(patch))
	k.helm(helmUpgrade + "--set place.from=pod --set place.network=aws --set containerd.setup=undo").exits(0)
	if now := k.secret(); !bytes.Equal(now["fleet-key"], rotated) || !bytes.Equal(now["token"], secret["token"]) {
		t.Error("an upgrade has changed the Secret")
	}
	if _, err := k.Call(g.ctx, "GET", chartRole, ""); err == nil {
		t.Error("the ClusterRole is still there")
	}
	first.stop()
	gpu.Labels = decoded[map[string]string](g.scene, zoneLabels("eu-west-1c"))
	g.printed(k.schedule(gpu).becomesReady().exec("fleet"), "aws/eu-west-1/eu-west-1c")
	if _, err := os.Stat(filepath.Join(gpu.Root, nodeHosts)); err == nil {
		t.Error("containerd still has the mirror")
	}

	// The plain manifest is no chart, so it is wrapped in one to have the API server check it.
	k.helm(`mkdir -p plain/templates; cp deploy/kubernetes.yaml plain/templates; printf 'apiVersion: v2\nname: plain\nversion: 1.0.0\n' >plain/Chart.yaml
		helm install plain ./plain --namespace plain --create-namespace`).exits(0)
}

func TestTheChartChecksItsValues(t *testing.T) {
	s := newScene(t, lab.Helm)
	chart, err := filepath.Abs("../deploy/helm/hither")
	s.check(err)
	host := s.lan(1)[0]
	render := func(values string) peer {
		cmd := exec.Command("helm", "template", "hither", chart, "--set", values)
		cmd.Env = []string{"HOME=" + s.TempDir()}
		process, err := host.Start(cmd)
		s.check(err)
		return s.adopt(process, "")
	}
	for values, cause := range map[string]string{
		"mirror.size=20":                  "/mirror/size",
		"mirror.exposed=network":          "exposed",
		"place.site=berlin":               "place.from=fixed",
		"ports.api=6882":                  "must differ",
		"metrics.podMonitor.enabled=true": "metrics.enabled",
	} {
		refused := render(values)
		refused.exits(1)
		s.printed(refused.Stderr.String(), cause)
	}
	own := render("existingSecret=ours,place.from=fixed,place.site=berlin,containerd.setup=skip,metrics.enabled=true,metrics.podMonitor.enabled=true")
	own.exits(0)
	s.printed(own.Stdout.String(), `secretName: "ours"`, `value: "berlin"`, "kind: PodMonitor")
	for _, unwanted := range []string{"kind: Secret", "kind: ClusterRole", "containerd"} {
		if strings.Contains(own.Stdout.String(), unwanted) {
			t.Errorf("the chart has %s", unwanted)
		}
	}
}

func TestFleetGuideOnPlainHosts(t *testing.T) {
	g := newScene(t, lab.Curl, lab.HuggingFaceHub).guidePart("fleet.md", plainHostsHeading, torrentsHeading)
	site := g.site(g.network(), "10.1.0.0/24")
	members := []computer{g.computer(site, configFile), g.computer(site, configFile)}
	h := g.hubOn(site)
	model := repoFiles(1, mib)
	h.Commit("openai-community/gpt2", "main", model)
	// The lab's hub stands in for the public servers, and must be named since its address is private.
	inLab := strings.NewReplacer("huggingface.co", h.front.Addr.String(), "example.com/data.bin", h.front.Addr.String()+"/openai-community/gpt2/resolve/main/config.json")

	members[0].do("on one host, once")
	for _, m := range members {
		m.copyIn(members[0].path("fleet.key"), "fleet.key")
		config := strings.Replace(string(g.read(m.path(configFile))), "'https://*'", fmt.Sprintf("%q, %q", h.front.URL(), h.store.URL()), 1)
		g.write(m.path(configFile), []byte(config))
		m.do("on every host, with a copy of fleet.key")
		m.enable("on every host, to start it")
	}
	g.waitUntil("both are members", func() bool {
		return strings.Count(members[1].do("on any host, to list the members"), "aws/eu-west-1/a") == 2
	})
	m := members[1]
	m.do("on every host, for containerd")
	g.printed(string(g.read(m.path(nodeHosts))), "http://127.0.0.1:6882")
	m.shell(inLab.Replace(m.block("on any host, for models and files")), "HF_HUB_DISABLE_TELEMETRY=1", "HF_HUB_DISABLE_UPDATE_CHECK=1").exits(0)
	g.holdsRepo(m.path("gpt2"), model)
	g.holdsRepo(m.home, testhub.Files{"config.json": model["config.json"]})
}
