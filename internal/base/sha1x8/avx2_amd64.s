//go:build !purego

#include "textflag.h"
#include "rounds_amd64.h"

#define DERIVED(t) \
	VMOVDQA W(t-16), Y9;     \
	VPXOR   W(t-14), Y9, Y9; \
	VPXOR   W(t-8), Y9, Y9;  \
	VPXOR   W(t-3), Y9, Y9;  \
	VPSRLD  $31, Y9, Y10;    \
	VPADDD  Y9, Y9, Y9;      \
	VPOR    Y10, Y9, Y9;     \
	VMOVDQA Y9, W(t)

#define CH(b, c, d) \
	VPXOR c, d, Y5;  \
	VPAND b, Y5, Y5; \
	VPXOR d, Y5, Y5

#define PARITY(b, c, d) \
	VPXOR c, d, Y5; \
	VPXOR b, Y5, Y5

#define MAJ(b, c, d) \
	VPOR  c, d, Y5;  \
	VPAND c, d, Y6;  \
	VPAND b, Y5, Y5; \
	VPOR  Y6, Y5, Y5

#define MIX(a, b, e) \
	VPSLLD $5, a, Y6;   \
	VPSRLD $27, a, Y7;  \
	VPADDD Y6, e, e;    \
	VPADDD Y7, e, e;    \
	VPSLLD $30, b, Y11; \
	VPSRLD $2, b, b;    \
	VPOR   Y11, b, b

// func compressAVX2(state *words, data *[Lanes]*byte, size int)
TEXT ·compressAVX2(SB), 0, $544-24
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
