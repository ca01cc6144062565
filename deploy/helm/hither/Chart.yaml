apiVersion: v2
name: hither
description: A mirror on every node, through which images and models enter each zone about once
type: application
version: 0.1.0
kubeVersion: ">=1.26.0-0"
keywords: [p2p, registry, mirror, containerd, huggingface]
