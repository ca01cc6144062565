package main

import (
	"context"
	"math"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"hither/e2e/lab"
)

const (
	fileName        = "content.bin"
	repository, tag = "team/app", "v1"

	// As in real images, a few layers hold most of the bytes: each has layerRatio of the size of the next larger.
	layers, layerRatio = 12, 0.6
)

// An origin is a running server, and the way to pull its content.
type origin struct {
	*lab.Process
	// client returns the command that pulls the content into dir.
	client func(dir string, via route) *exec.Cmd
	// verify fails unless dir holds an intact copy.
	verify func(dir string) error
}

func (s shape) packages() []lab.Package {
	if s.image {
		return []lab.Package{lab.NFTables, lab.DockerRegistry, lab.SkopeoPackage}
	}
	return []lab.Package{lab.NFTables, lab.NginxLight, lab.Curl}
}

func (s shape) startOrigin(ctx context.Context, host lab.Host, home string) (origin, error) {
	if s.image {
		return serveImage(ctx, host, home, s.mib<<20)
	}
	return serveFile(ctx, host, home, s.mib<<20)
}

func serveFile(ctx context.Context, host lab.Host, home string, size int) (origin, error) {
	content, err := lab.NewContent(filepath.Join(home, "files"), lab.Files{fileName: int64(size)})
	if err != nil {
		return origin{}, err
	}
	nginx, err := host.StartNginx(ctx, home, content.Dir, "")
	if err != nil {
		return origin{}, err
	}
	curl := func(dir string, via route) *exec.Cmd {
		server := host.Addr.String()
		if via == throughMirrors {
			server = mirrorAddr + "/url/" + server
		}
		return exec.Command("curl", "--disable", "--noproxy", "*", "-fsS", "-o", filepath.Join(dir, fileName), "http://"+server+"/"+fileName)
	}
	return origin{nginx.Process, curl, content.Verify}, nil
}

func serveImage(ctx context.Context, host lab.Host, home string, size int) (origin, error) {
	store := lab.ImageStore{Dir: filepath.Join(home, "images")}
	image, err := store.AddImage(repository, runtime.GOARCH, layerSizes(size)...)
	if err != nil {
		return origin{}, err
	}
	if err := store.Tag(repository, tag, image.Manifest); err != nil {
		return origin{}, err
	}
	skopeo := func(dir string, via route) *exec.Cmd {
		server := host.Addr.String()
		if via == throughMirrors {
			server = mirrorAddr + "/" + strings.ReplaceAll(server, ":", "_")
		}
		return lab.Skopeo(filepath.Dir(dir), "copy", "--src-tls-verify=false", "docker://"+server+"/"+repository+":"+tag, "dir:"+dir)
	}
	registry, err := host.StartRegistry(ctx, home, store, "")
	return origin{registry, skopeo, image.Verify}, err
}

// layerSizes cuts total into a geometric series, and shuffles it.
func layerSizes(total int) []int {
	largest := float64(total) * (1 - layerRatio) / (1 - math.Pow(layerRatio, layers))
	sizes := make([]int, layers)
	for i := range sizes {
		sizes[i] = int(largest * math.Pow(layerRatio, float64(i)))
	}
	shuffle(sizes)
	return sizes
}

// shuffle puts a list in a random order that is the same in every run.
func shuffle[T any](list []T) {
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
}
