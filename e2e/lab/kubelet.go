package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// A Pod has those fields of a pod's spec that a Kubelet acts on, or that tests look at.
type Pod struct {
	ServiceAccountName         string
	HostNetwork                bool
	Tolerations                []struct{ Key, Operator, Effect string }
	SecurityContext            securityContext
	InitContainers, Containers []Container
	Volumes                    []volume
}

// A Container is one program of a Pod. Its image is taken to be Hither's.
type Container struct {
	Name string
	Args []string
	Env  []struct {
		Name, Value string
		ValueFrom   struct{ FieldRef struct{ FieldPath string } }
	}
	Ports []struct {
		Name          string
		ContainerPort int
	}
	StartupProbe, LivenessProbe, ReadinessProbe struct {
		HTTPGet struct{ Host, Port, Path string }
	}
	SecurityContext securityContext
	VolumeMounts    []struct {
		Name, MountPath, SubPath string
		ReadOnly                 bool
	}
}

type securityContext struct {
	RunAsUser, RunAsGroup *int
	FSGroup               int
	Capabilities          struct{ Add []string }
}

type volume struct {
	Name     string
	HostPath *struct{ Path string }
	Secret   *struct {
		SecretName  string
		DefaultMode os.FileMode
		Items       []struct{ Key, Path string }
	}
	// A projected volume is taken to be that of the service account.
	Projected *struct{}
}

// ProbeURLs returns what the kubelet would ask to learn whether the container has started, lives and is ready.
func (c Container) ProbeURLs() (urls []string) {
	for _, probe := range []struct{ Host, Port, Path string }{c.StartupProbe.HTTPGet, c.LivenessProbe.HTTPGet, c.ReadinessProbe.HTTPGet} {
		for _, port := range c.Ports {
			if port.Name == probe.Port {
				urls = append(urls, fmt.Sprintf("http://%s:%d%s", probe.Host, port.ContainerPort, probe.Path))
			}
		}
	}
	return urls
}

// A Kubelet stands in for the real one, which needs cgroups and a runtime of its own. It runs the lab's
// binary on a host's network as a pod's spec says: with its arguments, variables, user, capabilities
// and volumes, in an image that holds nothing else and cannot be written.
type Kubelet struct {
	Lab     *Lab
	Cluster *Cluster
	Host    Host
	// Node is the node's name, and Labels are those that Kubernetes would copy from it to a pod.
	Node   string
	Labels map[string]string
	// Root is the folder that stands for the node's own root.
	Root string
}

// A Sandbox is a pod that has its volumes.
type Sandbox struct {
	Pod
	kubelet Kubelet
	dir     string
	volumes map[string]string
}

// Prepare makes the volumes of a pod in a namespace. Those that are not the host's go in dir.
func (k Kubelet) Prepare(ctx context.Context, namespace string, pod Pod, dir string) (Sandbox, error) {
	s := Sandbox{pod, k, dir, map[string]string{}}
	for _, v := range pod.Volumes {
		path, mode := filepath.Join(dir, "volumes", v.Name), os.FileMode(0o644)
		var files map[string][]byte
		var err error
		switch {
		case v.HostPath != nil:
			path = filepath.Join(k.Root, v.HostPath.Path)
		case v.Secret != nil:
			mode = v.Secret.DefaultMode
			files, err = k.secretFiles(ctx, namespace, v)
		case v.Projected != nil:
			files, err = k.accountFiles(ctx, namespace, pod.ServiceAccountName)
		}
		err = errors.Join(err, os.MkdirAll(path, 0o755))
		for name, data := range files {
			file := filepath.Join(path, name)
			err = errors.Join(err, os.WriteFile(file, data, mode), os.Chown(file, 0, pod.SecurityContext.FSGroup))
		}
		if err != nil {
			return s, err
		}
		s.volumes[v.Name] = path
	}
	return s, nil
}

func (k Kubelet) secretFiles(ctx context.Context, namespace string, v volume) (map[string][]byte, error) {
	secret, err := Decode[struct{ Data map[string][]byte }](ctx, k.Cluster, http.MethodGet, "/api/v1/namespaces/"+namespace+"/secrets/"+v.Secret.SecretName, "")
	files := map[string][]byte{}
	for _, item := range v.Secret.Items {
		files[item.Path] = secret.Data[item.Key]
	}
	return files, err
}

func (k Kubelet) accountFiles(ctx context.Context, namespace, account string) (map[string][]byte, error) {
	path := "/api/v1/namespaces/" + namespace + "/serviceaccounts/" + account + "/token"
	request, err := Decode[struct{ Status struct{ Token string } }](ctx, k.Cluster, http.MethodPost, path, "{}")
	return map[string][]byte{"token": []byte(request.Status.Token), "ca.crt": k.Cluster.authority}, err
}

// Start runs a container of the pod. The caller must Kill it.
func (s Sandbox) Start(c Container) (*Process, error) {
	root, err := os.MkdirTemp(s.dir, c.Name)
	if err != nil {
		return nil, err
	}
	script := []string{"set -e", fmt.Sprintf("chmod 755 %[1]q; mount --bind %[1]q %[1]q", root)}
	mount := func(from, to, options string) {
		to = filepath.Join(root, to)
		// The mount point is a file or a folder, as the source is.
		script = append(script, fmt.Sprintf(`if [ -d %[1]q ]; then mkdir -p %[2]q; else mkdir -p %[3]q; touch %[2]q; fi; mount -o bind,%[4]s %[1]q %[2]q`, from, to, filepath.Dir(to), options))
	}
	given := []string{"/proc", "/etc/resolv.conf"}
	if raceEnabled() { // Such a binary is linked dynamically.
		given = append(given, "/lib", "/lib64")
	}
	for _, path := range given {
		mount(path, path, "ro")
	}
	mount(s.kubelet.Lab.binary(), "/usr/bin/hither", "ro")
	for _, m := range c.VolumeMounts {
		mount(filepath.Join(s.volumes[m.Name], m.SubPath), m.MountPath, map[bool]string{true: "ro", false: "rw"}[m.ReadOnly])
	}
	// Three are added, by which unshare enters the image and becomes its user.
	capabilities := strings.ToLower(strings.Join(append([]string{"-all", "sys_chroot", "setuid", "setgid"}, c.SecurityContext.Capabilities.Add...), ",+"))
	own, pods := c.SecurityContext, s.SecurityContext
	script = append(script, fmt.Sprintf("mkdir -p %[1]q/content; mount -o remount,bind,ro %[1]q", root), fmt.Sprintf(
		`exec setpriv --bounding-set %s unshare --root %q --wd /content --setuid %d --setgid %d /usr/bin/hither "$@"`,
		capabilities, root, *cmp.Or(own.RunAsUser, pods.RunAsUser), *cmp.Or(own.RunAsGroup, pods.RunAsGroup)))

	cmd := exec.Command("unshare", "--mount", "sh", "-c", strings.Join(script, "\n"), "sh")
	env := s.variables(c)
	for _, arg := range c.Args {
		cmd.Args = append(cmd.Args, expand(arg, env))
	}
	for _, name := range slices.Sorted(maps.Keys(env)) {
		cmd.Env = append(cmd.Env, name+"="+env[name])
	}
	return s.kubelet.Host.Start(cmd)
}

// variables returns those of the image, of the cluster and of the container.
func (s Sandbox) variables(c Container) map[string]string {
	k := s.kubelet
	env := map[string]string{
		"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "HITHER_STATE": "/state",
		"KUBERNETES_SERVICE_HOST": k.Cluster.addr.Addr().String(), "KUBERNETES_SERVICE_PORT": fmt.Sprint(apiServerPort),
	}
	fields := map[string]string{"spec.nodeName": k.Node}
	for name, value := range k.Labels {
		fields["metadata.labels['"+name+"']"] = value
	}
	for _, v := range c.Env {
		env[v.Name] = expand(v.Value, env) + fields[v.ValueFrom.FieldRef.FieldPath]
	}
	return env
}

func expand(text string, env map[string]string) string {
	for name, value := range env {
		text = strings.ReplaceAll(text, "$("+name+")", value)
	}
	return text
}
