-- renamed_backend.v in VHDL-2008.
--
--   python examples/closed_loop_bench.py examples/renamed_backend.vhd

library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;

entity renamed_backend is
  port (
    ck, reset_n, comp : in  std_logic;
    dac_en            : out std_logic_vector(31 downto 0);
    fchop, drdy       : out std_logic;
    dout              : out signed(13 downto 0)
  );
end entity;

architecture rtl of renamed_backend is
  type words is array (1 to 3) of signed(31 downto 0);
  signal count, level, pointer : unsigned(4 downto 0);
  signal phase                 : unsigned(8 downto 0);
  signal turn                  : std_logic_vector(3 downto 0);
  signal sum, past, comb       : words;
begin
  level <= count + 1 when comp = '1' and count /= 31 else
           count - 1 when comp = '0' and count /= 0 else
           count;
  -- DWA: `level` elements in a row, from the pointer on, round the end.
  elements : for n in dac_en'range generate
    dac_en(n) <= '1' when to_unsigned(n, 5) - pointer < level else '0';
  end generate;
  fchop <= phase(6);

  process (ck, reset_n)
  begin
    if reset_n = '0' then
      count   <= to_unsigned(16, 5);
      pointer <= (others => '0');
      phase   <= (others => '0');
      turn    <= (others => '0');
      sum     <= (others => (others => '0'));
      past    <= (others => (others => '0'));
      comb    <= (others => (others => '0'));
      dout    <= (others => '0');
      drdy    <= '0';
    elsif rising_edge(ck) then
      count   <= level;
      pointer <= pointer + level;
      phase   <= phase + 1;
      -- Three integrators, and three combs that each take a clock, once in 512.
      sum  <= (sum(1) + signed(resize(count, 32)) - 16, sum(2) + sum(1), sum(3) + sum(2));
      turn <= turn(2 downto 0) & (and phase);
      if turn(0) then
        comb(1) <= sum(3) - past(1);
        past(1) <= sum(3);
      end if;
      for n in 2 to 3 loop
        if turn(n - 1) then
          comb(n) <= comb(n - 1) - past(n);
          past(n) <= comb(n - 1);
        end if;
      end loop;
      if turn(3) then
        dout <= comb(3)(31 downto 18) + signed'('0' & comb(3)(17));
      end if;
      drdy <= turn(3);
    end if;
  end process;
end architecture;
