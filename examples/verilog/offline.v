// A plain bench for `emu suite`: it reads one case's hex/ files, and writes its device.txt.
// The neurons here stand for your RTL. They are RISP's, without the features that the manual
// disables, and are configured from the same files.
//
//   iverilog -o bench offline.v
//   for case in suite/0*; do (cd $case && vvp -n ../../bench); done
module offline;
  reg signed [63:0] sizes[0:6], floor[0:0], reset_tick[0:15];
  reg signed [63:0] threshold[0:15], potential[0:15];
  reg signed [63:0] pre[0:1023], post[0:1023], weight[0:1023], delay[0:1023];
  reg signed [63:0] input_tick[0:4095], input_line[0:4095], input_value[0:4095];
  // What is due at each neuron in each of the next 16 ticks.
  reg signed [63:0] charge[0:255];
  integer ticks, neurons, synapses, inputs, resets, result, tick, row, n;

  // Senders are numbered with the neurons first, and then the input lines.
  task send(input integer sender, input signed [63:0] value);
    integer s, slot;
    for (s = 0; s < synapses; s = s + 1)
      if (pre[s] == sender) begin
        slot = (tick + delay[s]) % 16 * 16 + post[s];
        charge[slot] = charge[slot] + weight[s] * value;
      end
  endtask

  task clear;
    integer k;
    for (k = 0; k < 256; k = k + 1) {charge[k], potential[k%16]} = 0;
  endtask

  initial begin
    $readmemh("hex/sizes.hex", sizes);
    {ticks, neurons} = {sizes[0][31:0], sizes[1][31:0]};
    {synapses, inputs, resets} = {sizes[3][31:0], sizes[4][31:0], sizes[5][31:0]};
    $readmemh("hex/network_min_potential.hex", floor);
    $readmemh("hex/neuron_threshold.hex", threshold, 0, neurons - 1);
    if (synapses) begin
      $readmemh("hex/synapse_pre.hex", pre, 0, synapses - 1);
      $readmemh("hex/synapse_post.hex", post, 0, synapses - 1);
      $readmemh("hex/synapse_weight.hex", weight, 0, synapses - 1);
      $readmemh("hex/synapse_delay.hex", delay, 0, synapses - 1);
    end
    if (inputs) begin
      $readmemh("hex/input_tick.hex", input_tick, 0, inputs - 1);
      $readmemh("hex/input_line.hex", input_line, 0, inputs - 1);
      $readmemh("hex/input_value.hex", input_value, 0, inputs - 1);
    end
    if (resets) $readmemh("hex/reset_tick.hex", reset_tick, 0, resets - 1);

    result = $fopen("device.txt", "w");
    row = 0;
    clear;
    for (tick = 0; tick < ticks; tick = tick + 1) begin
      for (n = 0; n < resets; n = n + 1) if (reset_tick[n] == tick) clear;
      while (row < inputs && input_tick[row] == tick) begin
        send(neurons + input_line[row], input_value[row]);
        row = row + 1;
      end
      for (n = 0; n < neurons; n = n + 1) begin
        potential[n] = potential[n] + charge[tick%16*16+n];
        charge[tick%16*16+n] = 0;
        if (potential[n] >= threshold[n]) begin
          $fdisplay(result, "%0d %0d", tick, n);
          send(n, 1);
          potential[n] = 0;
        end
        if (potential[n] < floor[0]) potential[n] = floor[0];
      end
    end
    $fdisplay(result, "end");
    $fclose(result);
  end
endmodule
