// FIPS 180-4, section 6.1.2, with each 32-bit variable widened to a vector of eight.
//
//	Y0-Y4   the working variables
//	Y8      the round constant
//	Y9      the round's word of the schedule
//	Y15     a shuffle that swaps the bytes of each word
//	BX      the last 16 words of the schedule, as a ring
//	CX      the offset of the block in every lane
//	SI, DI, R8-R13   the lanes' data
//
// Each instruction set defines the rest. DERIVED(t) computes word t, and leaves it in Y9
// and in the ring. CH, PARITY and MAJ put f(b, c, d) in Y5. MIX(a, b, e) adds the rotated
// a to e, and rotates b.

#define W(t) (((t)&15)*32)(BX)

// LOAD transposes 16 bytes of each lane into words t to t+3.
#define LOAD(t) \
	VMOVDQU     ((t)*4)(SI)(CX*1), X9;             \
	VMOVDQU     ((t)*4)(DI)(CX*1), X10;            \
	VMOVDQU     ((t)*4)(R8)(CX*1), X11;            \
	VMOVDQU     ((t)*4)(R9)(CX*1), X12;            \
	VINSERTI128 $1, ((t)*4)(R10)(CX*1), Y9, Y9;    \
	VINSERTI128 $1, ((t)*4)(R11)(CX*1), Y10, Y10;  \
	VINSERTI128 $1, ((t)*4)(R12)(CX*1), Y11, Y11;  \
	VINSERTI128 $1, ((t)*4)(R13)(CX*1), Y12, Y12;  \
	VPUNPCKLDQ  Y10, Y9, Y5;                       \
	VPUNPCKHDQ  Y10, Y9, Y6;                       \
	VPUNPCKLDQ  Y12, Y11, Y13;                     \
	VPUNPCKHDQ  Y12, Y11, Y14;                     \
	VPUNPCKLQDQ Y13, Y5, Y9;                       \
	VPUNPCKHQDQ Y13, Y5, Y10;                      \
	VPUNPCKLQDQ Y14, Y6, Y11;                      \
	VPUNPCKHQDQ Y14, Y6, Y12;                      \
	STORE(Y9, t);                                  \
	STORE(Y10, t+1);                               \
	STORE(Y11, t+2);                               \
	STORE(Y12, t+3)

#define STORE(w, t) \
	VPSHUFB Y15, w, w; \
	VMOVDQA w, W(t)

// GIVEN puts word t in Y9.
#define GIVEN(t) \
	VMOVDQA W(t), Y9

// ROUND leaves the new a in e. The variables then change names, rather than registers.
#define ROUND(NEXT, F, t, a, b, c, d, e) \
	NEXT(t);         \
	F(b, c, d);      \
	VPADDD Y8, e, e; \
	VPADDD Y9, e, e; \
	VPADDD Y5, e, e; \
	MIX(a, b, e)

// FIVE is rounds t to t+4, after which the variables have their own names again.
#define FIVE(FIRST, REST, F, t) \
	ROUND(FIRST, F, t, Y0, Y1, Y2, Y3, Y4);  \
	ROUND(REST, F, t+1, Y4, Y0, Y1, Y2, Y3); \
	ROUND(REST, F, t+2, Y3, Y4, Y0, Y1, Y2); \
	ROUND(REST, F, t+3, Y2, Y3, Y4, Y0, Y1); \
	ROUND(REST, F, t+4, Y1, Y2, Y3, Y4, Y0)

#define TWENTY(F, t) \
	VPBROADCASTD constants<>+((t)/5)(SB), Y8; \
	FIVE(DERIVED, DERIVED, F, t);             \
	FIVE(DERIVED, DERIVED, F, t+5);           \
	FIVE(DERIVED, DERIVED, F, t+10);          \
	FIVE(DERIVED, DERIVED, F, t+15)

#define ACCUMULATE(i, v) \
	VPADDD  (i*32)(AX), v, v; \
	VMOVDQU v, (i*32)(AX)

// BEGIN takes the state at AX and the pointers at BX. The frame holds the ring.
#define BEGIN \
	MOVQ 0(BX), SI;                 \
	MOVQ 8(BX), DI;                 \
	MOVQ 16(BX), R8;                \
	MOVQ 24(BX), R9;                \
	MOVQ 32(BX), R10;               \
	MOVQ 40(BX), R11;               \
	MOVQ 48(BX), R12;               \
	MOVQ 56(BX), R13;               \
	LEAQ 31(SP), BX;                \
	ANDQ $-32, BX;                  \
	XORQ CX, CX;                    \
	VBROADCASTI128 swap<>(SB), Y15; \
	VMOVDQU        0(AX), Y0;       \
	VMOVDQU        32(AX), Y1;      \
	VMOVDQU        64(AX), Y2;      \
	VMOVDQU        96(AX), Y3;      \
	VMOVDQU        128(AX), Y4

// BLOCK hashes 64 bytes of each lane. A hint to prefetch past the end does no harm.
#define BLOCK \
	LOAD(0);                          \
	LOAD(4);                          \
	LOAD(8);                          \
	LOAD(12);                         \
	PREFETCHT0 128(SI)(CX*1);         \
	PREFETCHT0 128(DI)(CX*1);         \
	PREFETCHT0 128(R8)(CX*1);         \
	PREFETCHT0 128(R9)(CX*1);         \
	PREFETCHT0 128(R10)(CX*1);        \
	PREFETCHT0 128(R11)(CX*1);        \
	PREFETCHT0 128(R12)(CX*1);        \
	PREFETCHT0 128(R13)(CX*1);        \
	VPBROADCASTD constants<>(SB), Y8; \
	FIVE(GIVEN, GIVEN, CH, 0);        \
	FIVE(GIVEN, GIVEN, CH, 5);        \
	FIVE(GIVEN, GIVEN, CH, 10);       \
	FIVE(GIVEN, DERIVED, CH, 15);     \
	TWENTY(PARITY, 20);               \
	TWENTY(MAJ, 40);                  \
	TWENTY(PARITY, 60);               \
	ACCUMULATE(0, Y0);                \
	ACCUMULATE(1, Y1);                \
	ACCUMULATE(2, Y2);                \
	ACCUMULATE(3, Y3);                \
	ACCUMULATE(4, Y4);                \
	ADDQ $64, CX

DATA constants<>+0(SB)/4, $0x5a827999
DATA constants<>+4(SB)/4, $0x6ed9eba1
DATA constants<>+8(SB)/4, $0x8f1bbcdc
DATA constants<>+12(SB)/4, $0xca62c1d6
GLOBL constants<>(SB), RODATA|NOPTR, $16

DATA swap<>+0(SB)/8, $0x0405060700010203
DATA swap<>+8(SB)/8, $0x0c0d0e0f08090a0b
GLOBL swap<>(SB), RODATA|NOPTR, $16
