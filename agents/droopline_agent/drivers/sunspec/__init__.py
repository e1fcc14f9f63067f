"""A battery or PV inverter on SunSpec Modbus TCP, by the 700 series of models or older ones.

SunSpec counts discharge as positive watts, the opposite of Droopline.
"""
