// A small TrueNorth-style core. It updates one neuron a clock, and is configured at run time.
// It has the chip's deterministic neuron and widths, and no random generator.
//
// While `busy` is low, raise one strobe for one clock:
//   write_neuron, write_axon   store `word` at `address`
//   inject                     make axon `address` active `delay` ticks from now
//   clear                      return to the initial potentials, and drop what is in flight
//   tick                       run neurons 0..last; `spikes` is valid once `busy` falls
module core #(
    parameter NEURONS = 16,
    parameter AXONS   = 32
) (
    input  wire               clock,
    input  wire               write_neuron,
    input  wire               write_axon,
    input  wire               inject,
    input  wire               clear,
    input  wire               tick,
    input  wire [        7:0] address,
    input  wire [        3:0] delay,
    input  wire [        7:0] last,
    input  wire [      257:0] word,
    output reg                busy,
    output reg  [NEURONS-1:0] spikes
);
  localparam NEURON_BITS = $clog2(NEURONS), AXON_BITS = $clog2(AXONS);
  localparam NORMAL = 0, LINEAR = 1, SATURATE = 2;
  localparam signed [19:0] LIMIT = 393216;

  reg        [      133:0] neurons   [0:NEURONS-1];
  reg signed [       19:0] potentials[0:NEURONS-1];
  reg        [NEURONS-1:0] crossbar  [  0:AXONS-1];
  reg        [        1:0] axon_types[  0:AXONS-1];
  reg        [  AXONS-1:0] ring      [       0:15];  // The axons due in each of the next ticks.
  reg        [        3:0] now;
  reg    [NEURON_BITS-1:0] neuron;

  // A neuron's word, from its lowest bits up. bench.py has the same list.
  reg        [       35:0] weights;
  reg signed [        8:0] leak;
  reg        [       17:0] threshold, negative_threshold;
  reg signed [       15:0] reset_potential;
  reg        [        1:0] reset_mode;
  reg                      leak_reversal, negative_saturate, has_target;
  reg        [        7:0] target_axon;
  reg        [        3:0] target_delay;
  localparam INITIAL_POTENTIAL = 114;  // The lowest of its 20 bits.

  reg signed [19:0] v, leaked, alpha, beta, rest;
  reg        [ 3:0] slot;
  reg               fire;
  integer           i;

  wire [AXON_BITS-1:0] axon = address[AXON_BITS-1:0];

  function signed [19:0] widened(input [8:0] value);
    widened = {{11{value[8]}}, value};
  endfunction

  always @(posedge clock) begin
    if (clear) begin
      for (i = 0; i < NEURONS; i = i + 1) potentials[i] <= neurons[i][INITIAL_POTENTIAL+:20];
      for (i = 0; i < 16; i = i + 1) ring[i] <= 0;
      now  <= 0;
      busy <= 0;
    end else if (busy) begin
      {target_delay, target_axon, has_target, negative_saturate, leak_reversal, reset_mode,
       reset_potential, negative_threshold, threshold, leak, weights} = neurons[neuron][113:0];
      alpha = {2'b0, threshold};
      beta  = {2'b0, negative_threshold};
      rest  = {{4{reset_potential[15]}}, reset_potential};

      v = potentials[neuron];
      for (i = 0; i < AXONS; i = i + 1)
        if (ring[now][i] && crossbar[i][neuron]) v = v + widened(weights[9*axon_types[i]+:9]);

      leaked = leak_reversal && v < 0 ? v - widened(leak) : v + widened(leak);
      if (leak_reversal && (v == 0 || leaked[19] != v[19])) v = 0;
      else v = leaked;

      if (v < -LIMIT) v = -LIMIT;
      fire = v >= alpha;
      if (v > LIMIT) v = LIMIT;  // It fires, and takes no reset.
      else if (fire)
        case (reset_mode)
          NORMAL:   v = rest;
          LINEAR:   v = v - alpha;
          SATURATE: v = alpha;
          default:  ;
        endcase
      else if (v < -beta) begin
        if (negative_saturate) v = -beta;
        else if (reset_mode == NORMAL) v = -rest;
        else if (reset_mode == LINEAR) v = v + beta;
      end

      potentials[neuron] <= v;
      spikes[neuron] <= fire;
      slot = now + target_delay;
      if (fire && has_target) ring[slot][target_axon[AXON_BITS-1:0]] <= 1;

      neuron <= neuron + 1;
      if (neuron == last[NEURON_BITS-1:0]) begin
        ring[now] <= 0;
        now <= now + 1;
        busy <= 0;
      end
    end else if (tick) begin
      neuron <= 0;
      spikes <= 0;
      busy   <= 1;
    end else if (inject) begin
      slot = now + delay;
      ring[slot][axon] <= 1;
    end else if (write_neuron) neurons[address[NEURON_BITS-1:0]] <= word[133:0];
    else if (write_axon) {crossbar[axon], axon_types[axon]} <= word[NEURONS+1:0];
  end
endmodule
