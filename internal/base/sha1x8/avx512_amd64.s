//go:build !purego

#include "textflag.h"
#include "rounds_amd64.h"

// AVX-512 can rotate, and computes any function of three words from its truth table.
// The vectors stay 256 bits wide, which slows no processor's clock.

#define DERIVED(t) \
	VMOVDQA    W(t-16), Y9;            \
	VMOVDQA    W(t-14), Y10;           \
	VPTERNLOGD $0x96, W(t-8), Y10, Y9; \
	VPXOR      W(t-3), Y9, Y9;         \
	VPROLD     $1, Y9, Y9;             \
	VMOVDQA    Y9, W(t)

#define TABLE(table, b, c, d) \
	VMOVDQA    b, Y5; \
	VPTERNLOGD $table, d, c, Y5

#define CH(b, c, d) TABLE(0xca, b, c, d)
#define PARITY(b, c, d) TABLE(0x96, b, c, d)
#define MAJ(b, c, d) TABLE(0xe8, b, c, d)

#define MIX(a, b, e) \
	VPROLD $5, a, Y6; \
	VPADDD Y6, e, e;  \
	VPROLD $30, b, b

// func compressAVX512(state *words, data *[Lanes]*byte, size int)
TEXT ·compressAVX512(SB), 0, $544-24
	MOVQ state+0(FP), AX
	MOVQ data+8(FP), BX
	MOVQ size+16(FP), DX
	BEGIN

block:
	BLOCK
	CMPQ CX, DX
	JB   block
	VZEROUPPER
	RET
